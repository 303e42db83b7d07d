// The part of Session that passes it to another process. That may be of a later release, which can
// add to the end of the state and must keep the rest.

#include <memory>
#include <string>
#include <utility>

#include "server/net/interface/reply_buffer.h"
#include "server/protocol/session.h"
#include "snapshot/format/encoding.h"

namespace slabcached::protocol {
namespace {

using snapshot::AppendText;
using snapshot::AppendVarint;

template <typename Enum>
constexpr uint64_t Number(Enum value) {
  return static_cast<uint64_t>(value);
}

static_assert(Number(Protocols::kAscii) == 1 && Number(Protocols::kBinary) == 2 &&
                  Number(TextPlace::kKeys) == 1 && Number(TextPlace::kRestOfBadLine) == 2 &&
                  Number(Verb::kGets) == 1 && Number(Verb::kGat) == 2 && Number(Verb::kGats) == 3,
              "earlier releases send these numbers");

}  // namespace

bool Session::at_rest() const {
  const Job* const job = client_.job();
  return to_skip_ == 0 && text_.parser().at_line() &&
         (job == nullptr || job->sequel() == Job::Sequel::kRerunQuietly);
}

bool Session::portable() const {
  return !refused() && (client_.job() == nullptr || client_.job()->sequel() != Job::Sequel::kNone);
}

void Session::Export(net::ReplyBuffer& out, net::ConnectionState& state) {
  state.tenant = client_.info().tenant;
  state.peer_address = client_.info().peer_address;
  state.listen_address = client_.info().listen_address;

  std::string_view rerun_quietly;
  if (Job* const job = client_.job(); job != nullptr && job->sequel() == Job::Sequel::kRerun) {
    state.input = job->request;
  } else if (job != nullptr) {
    job->Run(out);
    rerun_quietly = job->request;
  }

  const Pass& pass = client_.pass();
  const Pass::OwnLogin* const login = pass.own_login();
  TextRequest last;
  text_.parser().Describe(last);
  std::string& bytes = state.session;
  AppendText(bytes, pass.tenant_name());
  AppendVarint(bytes, Number(pass.is_guest()));
  AppendVarint(bytes, Number(pass.logged_in()));
  AppendText(bytes, login != nullptr ? login->name : "");
  AppendVarint(bytes, login != nullptr ? login->password.size() : 0);
  AppendText(bytes, login != nullptr ? login->password.Export() : "");
  AppendVarint(bytes, Number(protocol_));
  AppendVarint(bytes, Number(last.after));
  AppendVarint(bytes, last.after == TextPlace::kKeys ? Number(last.verb) : 0);
  AppendVarint(bytes, Number(last.exptime));
  AppendVarint(bytes, Number(text_.opening()));
  AppendVarint(bytes, to_skip_);
  AppendText(bytes, held_reply_);
  AppendText(bytes, rerun_quietly);
}

void Session::Import(std::string_view state) {
  snapshot::ByteReader reader(state);
  const std::string_view home = reader.Text();
  const bool guest = reader.Varint() != 0;
  const bool logged_in = reader.Varint() != 0;
  const std::string name(reader.Text());
  const size_t password_size = reader.Varint();
  std::unique_ptr<Pass::OwnLogin> login;
  if (const std::string_view digest = reader.Text(); !digest.empty()) {
    login = std::make_unique<Pass::OwnLogin>(
        Pass::OwnLogin{name, PasswordDigest::Import(password_size, digest)});
  }
  protocol_ = static_cast<Protocols>(reader.Varint(Number(Protocols::kBinary)));
  TextRequest last;
  last.after = static_cast<TextPlace>(reader.Varint(Number(TextPlace::kRestOfBadLine)));
  last.verb = static_cast<Verb>(reader.Varint(Number(Verb::kGats)));
  last.exptime = static_cast<int64_t>(reader.Varint());
  TextParser parser;
  parser.ResumeAfter(last);
  text_ = TextCodec(parser, reader.Varint() != 0);
  to_skip_ = reader.Varint();
  held_reply_ = reader.Text();
  const std::string_view rerun_quietly = reader.Text();
  // Without a home, its first run closes it.
  if (!reader.ok()) return;

  client_.pass().Inherit(home, guest, logged_in, std::move(login));
  if (rerun_quietly.empty()) return;
  net::ReplyBuffer unsent;
  Run(rerun_quietly, unsent);
  if (client_.job() == nullptr) client_.pass().Revoke();
}

}  // namespace slabcached::protocol
