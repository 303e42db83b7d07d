#include "server/protocol/reports/peer_command.h"

#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "server/peer/source/sender.h"
#include "server/protocol/commands/login_job.h"
#include "server/protocol/wire/encoding.h"
#include "server/protocol/wire/format.h"
#include "server/protocol/wire/messages.h"
#include "server/protocol/wire/scan.h"

namespace slabcached::protocol {
namespace {

using Next = net::Progress::Next;
using SenderStep = peer::Sender::Step;

class Peer final : public Attachment {
 public:
  explicit Peer(Client& client)
      : client_(client),
        sender_(
            client.context().registry(), [this](std::string_view name) { return Open(name); },
            client.info().wake) {}

  peer::Sender& sender() { return sender_; }
  void Trust() { is_operator_ = true; }
  // After a login elsewhere, nothing would check the right to the tenant that it has left.
  bool has_moved() const {
    return !is_operator_ && !opened_.empty() && opened_ != client_.pass().tenant_name();
  }

 private:
  absl::StatusOr<std::unique_ptr<peer::Supply>> Open(std::string_view name) {
    if (!client_.settings().dump_enabled || !client_.settings().watch_enabled) {
      return absl::PermissionDeniedError("the source allows no dumps or no watching (-X, -W)");
    }
    if (!name.empty() && !is_operator_) {
      return absl::PermissionDeniedError("naming a tenant needs the source's admin token");
    }
    std::shared_ptr<tenants::Tenant> tenant =
        client_.context().registry().Find(name.empty() ? client_.pass().tenant_name() : name);
    if (tenant == nullptr) return absl::NotFoundError("the source has no such tenant");
    opened_ = tenant->name();
    return client_.context().followers().Follow(std::move(tenant));
  }

  Client& client_;
  peer::Sender sender_;
  bool is_operator_ = false;
  std::string opened_;
};

class Answer final : public Job {
 public:
  Answer(Client& client, peer::Sender& sender) : client_(client), sender_(sender) {}

  std::optional<net::Progress> Run(net::ReplyBuffer& out) override {
    std::string frames;
    const SenderStep step = sender_.Continue(client_.caller(), frames);
    out.Append(frames);
    if (step == SenderStep::kDone) return std::nullopt;
    if (step == SenderStep::kMore) return net::Progress{.next = Next::kYield};
    return net::Progress{.next = Next::kWait, .delay = sender_.patience()};
  }

 private:
  Client& client_;
  peer::Sender& sender_;
};

std::optional<std::string> Decoded(std::string_view word) {
  std::string buffer(word.size(), '\0');
  const std::optional<std::string_view> bytes = DecodeBase64(word, buffer.data());
  return bytes ? std::optional<std::string>(*bytes) : std::nullopt;
}

bool LogIn(Client& client, Words words) {
  const std::optional<std::string> name = Decoded(words.Next());
  const std::optional<std::string> password = Decoded(words.Next());
  if (!name || !password) return false;
  const auto reply = [](LoginOutcome outcome, net::ReplyBuffer& out) {
    const bool accepted = outcome == LoginOutcome::kAccepted;
    Write(out, accepted ? "STORED\r\n" : "CLIENT_ERROR authentication failure\r\n");
    return accepted;
  };
  client.set_job(NewLogin(client.pass(), *name, *password, LoginIntent::kCertain, reply));
  return true;
}

// False if it is refused.
bool Run(Client& client, std::string_view arguments, net::ReplyBuffer& out) {
  Words words(arguments);
  const std::string_view verb = words.Next();
  if (verb == "hello") {
    uint32_t version = 0;
    if (!ParseStrictNumber(words.Next(), version) || version < peer::kVersion) return false;
    client.set_attachment(std::make_unique<Peer>(client));
    Write(out, "PEER ", peer::kVersion, ' ', client.context().run_id(), "\r\n");
    return true;
  }
  auto* const peer = static_cast<Peer*>(client.attachment());
  if (peer == nullptr || peer->has_moved()) return false;
  if (verb == "login") return LogIn(client, words);
  if (verb == "token") {
    const auto& is_admin_token = client.context().hooks().is_admin_token;
    if (!is_admin_token || !is_admin_token(words.Next())) return false;
    peer->Trust();
    Write(out, kOk, "\r\n");
    return true;
  }
  std::string frames;
  if (!peer->sender().Begin(client.caller(), arguments, frames)) return false;
  out.Append(frames);
  client.set_job(std::make_unique<Answer>(client, peer->sender()));
  return true;
}

}  // namespace

bool RunPeerCommand(Client& client, std::string_view arguments, net::ReplyBuffer& out) {
  if (!client.info().traits.udp && Run(client, arguments, out)) return true;
  Write(out, "CLIENT_ERROR bad peer command\r\n");
  return false;
}

}  // namespace slabcached::protocol
