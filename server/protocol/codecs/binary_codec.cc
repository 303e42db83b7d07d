#include "server/protocol/codecs/binary_codec.h"

#include <limits>
#include <optional>
#include <string>

#include "server/protocol/codecs/binary_reply.h"
#include "server/protocol/commands/login_job.h"
#include "server/protocol/reports/stats.h"
#include "server/protocol/wire/messages.h"

namespace slabcached::protocol {
namespace {

using cache::FetchRequest;
using cache::Outcome;
using cache::StoreMode;

// One request, with all that running it takes.
class Exchange {
 public:
  Exchange(Client& client, const BinaryRequest& request, const Target& target,
           net::ReplyBuffer& out)
      : client_(client), request_(request), target_(target), out_(out) {}

  Step Run() {
    if (target_.entry == nullptr && !NeedsNoTenant()) [[unlikely]] {
      Fail(BinaryStatus::kAuthError);
      return client_.pass().locked_out() ? Step::kClose : Step::kNext;
    }
    switch (request_.operation) {
      case Operation::kGet:
      case Operation::kGetAndTouch:
      case Operation::kTouch:
        return Retrieve();
      case Operation::kStore:
        return Store();
      case Operation::kDelete:
        return Finish(client_.Delete(target_, {.if_cas = IfCas()}, "delete").outcome);
      case Operation::kIncrement:
      case Operation::kDecrement:
        return Count();
      case Operation::kFlush:
        return client_.Flush(request_.extras.empty() ? 0 : Extra<uint32_t>(0))
                   ? Succeed()
                   : Fail(BinaryStatus::kAuthError);
      case Operation::kNoop:
        return Succeed();
      case Operation::kVersion:
        return Succeed({.value = kProtocolVersion});
      case Operation::kVerbosity:
        client_.SetVerbosity(Extra<uint32_t>(0));
        return Succeed();
      case Operation::kStat:
        return Stat();
      case Operation::kSaslList:
      case Operation::kSaslAuth:
      case Operation::kSaslStep:
        return Sasl();
      case Operation::kUnknown:
        return Fail(BinaryStatus::kUnknownCommand);
      case Operation::kQuit:
        Succeed();
        break;
      case Operation::kBadLengths:
        Fail(BinaryStatus::kUnknownCommand);
        break;
      case Operation::kBadArguments:
        Fail(BinaryStatus::kInvalid);
        break;
      case Operation::kBadMagic:
        break;
    }
    return Step::kClose;
  }

 private:
  bool NeedsNoTenant() const {
    const Operation operation = request_.operation;
    if (operation == Operation::kVersion || operation >= Operation::kSaslList) return true;
    return !client_.pass().locked_out() &&
           (operation == Operation::kNoop || operation == Operation::kQuit);
  }

  template <typename Number>
  Number Extra(size_t offset) const {
    return LoadBigEndian<Number>(request_.extras.data() + offset);
  }

  std::optional<uint64_t> IfCas() const {
    return request_.cas == 0 ? std::nullopt : std::optional(request_.cas);
  }

  Step Succeed(const BinaryReply& reply = {}) {
    if (!request_.quiet) WritePacket(out_, request_.tag, reply);
    return Step::kNext;
  }

  Step Fail(BinaryStatus status) {
    WriteError(out_, request_.tag, status);
    return Step::kNext;
  }

  Step Finish(Outcome outcome, const BinaryReply& success = {}) {
    switch (outcome) {
      case Outcome::kOk:
        return Succeed(success);
      case Outcome::kNotFound:
        return Fail(BinaryStatus::kNoKey);
      case Outcome::kExists:
      case Outcome::kCasMismatch:
        return Fail(BinaryStatus::kKeyExists);
      case Outcome::kNotNumeric:
        return Fail(BinaryStatus::kNonNumeric);
      case Outcome::kTooLarge:
        return Fail(BinaryStatus::kTooLarge);
      case Outcome::kNoMemory:
        break;
    }
    return Fail(BinaryStatus::kOutOfMemory);
  }

  void WriteItem(const cache::ItemView& item) {
    const cache::ItemInfo& info = item.info();
    const std::string_view key = request_.returns_key ? request_.key : std::string_view();
    const bool with_value = request_.operation != Operation::kTouch;
    char* at = out_.Reserve(kBinaryHeaderSize + sizeof(info.flags) + key.size());
    at = PutHeader(at, request_.tag,
                   {.extras_size = sizeof(info.flags),
                    .key_size = key.size(),
                    .value_size = with_value ? info.size : 0,
                    .cas = client_.ShownCas(info.cas)});
    out_.Commit(Put(PutBigEndian(at, info.flags), key));
    if (with_value) out_.AppendValue(item);
  }

  bool Fetch() {
    if (request_.operation == Operation::kGet) {
      return client_.Get(target_, [this](const cache::ItemView& item) { WriteItem(item); });
    }
    const FetchRequest touch = {.kind = request_.operation == Operation::kTouch
                                            ? FetchRequest::Kind::kTouch
                                            : FetchRequest::Kind::kGetAndTouch,
                                .new_expiry = client_.Expiry(Extra<uint32_t>(0))};
    return client_.Fetch(target_, touch,
                         [this](const cache::ItemView& item, const auto&) { WriteItem(item); });
  }

  Step Retrieve() {
    if (Fetch() || request_.quiet) return Step::kNext;
    if (!request_.returns_key) return Fail(BinaryStatus::kNoKey);
    return Succeed({.status = BinaryStatus::kNoKey, .key = request_.key});
  }

  Step Store() {
    if (request_.value_size > target_.entry->max_value_size) [[unlikely]] {
      client_.RefuseTooLarge(target_, request_.mode);
      return Fail(BinaryStatus::kTooLarge);
    }
    if (!request_.whole) return Step::kNeedValue;
    cache::StoreRequest store = {.mode = request_.mode, .value = request_.value, .if_cas = IfCas()};
    const bool joins = request_.extras.empty();
    if (!joins) {
      store.flags = Extra<uint32_t>(0);
      store.expiry = client_.Expiry(Extra<uint32_t>(4));
      if (store.if_cas) store.mode = StoreMode::kSet;  // Even an add is then a cas.
    }
    const cache::Result result = client_.Store(target_, store);
    if (joins && (result.outcome == Outcome::kNotFound || result.outcome == Outcome::kTooLarge)) {
      return Fail(BinaryStatus::kNotStored);
    }
    return Finish(result.outcome, {.cas = client_.ShownCas(result.cas)});
  }

  Step Count() {
    constexpr uint32_t kDoNotCreate = std::numeric_limits<uint32_t>::max();
    const auto exptime = Extra<uint32_t>(16);
    const cache::Result result = client_.Arithmetic(
        target_,
        {.decrement = request_.operation == Operation::kDecrement,
         .delta = Extra<uint64_t>(0),
         .if_cas = IfCas(),
         .vivify = exptime == kDoNotCreate ? std::nullopt : std::optional(client_.Expiry(exptime)),
         .initial = Extra<uint64_t>(8)});
    char number[sizeof(result.number)];
    return Finish(result.outcome, {.value = {number, PutBigEndian(number, result.number)},
                                   .cas = client_.ShownCas(result.cas)});
  }

  Step Stat() {
    const StatsReply reply = [tag = request_.tag](const StatList& stats, net::ReplyBuffer& out) {
      for (const auto& [name, value] : stats) WritePacket(out, tag, {.key = name, .value = value});
      if (!stats.continued()) WritePacket(out, tag);
    };
    Monitor& monitor = client_.account().monitor();
    const std::string_view group = request_.name;
    StatList stats;
    if (group == "reset") {
      client_.account().ResetStats();
    } else if (group == "detail on" || group == "detail off") {
      monitor.EnableDetail(group == "detail on");
    } else if (group == "detail dump") {
      stats.Add("detailed", monitor.prefix_stats().Dump());
    } else {
      return ReportStats(client_, group, reply, out_) ? Step::kRestart : Fail(BinaryStatus::kNoKey);
    }
    reply(stats, out_);
    return Step::kNext;
  }

  Step Sasl() {
    // This is how libmemcached learns that it needs no login.
    if (!client_.pass().offers_login()) return Fail(BinaryStatus::kUnknownCommand);
    if (request_.operation == Operation::kSaslList) return Succeed({.value = "PLAIN"});
    if (request_.name != "PLAIN" || request_.value_size > kMaxLoginSize) {
      return Fail(BinaryStatus::kAuthError);
    }
    if (!request_.whole) return Step::kNeedValue;
    // An authorization name, which is ignored, then the login name and the password.
    const std::string_view message = request_.value;
    const size_t name = message.find('\0') + 1;
    const size_t password = message.find('\0', name) + 1;
    if (password == 0) return Fail(BinaryStatus::kAuthError);
    const auto reply = [tag = request_.tag](LoginOutcome outcome, net::ReplyBuffer& out) {
      if (outcome == LoginOutcome::kTooManyConnections) {
        WritePacket(out, tag, {.status = BinaryStatus::kAuthError, .value = kTooManyConnections});
        return false;
      }
      if (outcome == LoginOutcome::kAccepted) {
        WritePacket(out, tag, {.value = "Authenticated"});
      } else {
        WriteError(out, tag, BinaryStatus::kAuthError);
      }
      return true;
    };
    client_.set_job(NewLogin(client_.pass(), message.substr(name, password - 1 - name),
                             message.substr(password), LoginIntent::kCertain, reply));
    return Step::kRestart;
  }

  Client& client_;
  const BinaryRequest& request_;
  const Target& target_;
  net::ReplyBuffer& out_;
};

}  // namespace

tenants::Need BinaryCodec::NeedOf(const BinaryRequest& request) {
  using enum tenants::Need;
  switch (request.operation) {
    case Operation::kGet:
    case Operation::kGetAndTouch:
      return kValue;
    case Operation::kStore:
      return NeedOfStore(request.mode, request.cas != 0);
    case Operation::kTouch:
    case Operation::kDelete:
    case Operation::kIncrement:
    case Operation::kDecrement:
      return kPresence;
    default:
      return kNothing;
  }
}

Purpose BinaryCodec::PurposeOf(const Client& client, const BinaryRequest& request, const Target&) {
  switch (request.operation) {
    case Operation::kSaslList:
    case Operation::kSaslAuth:
    case Operation::kSaslStep:
      return Purpose::kLogin;
    case Operation::kVersion:
    case Operation::kNoop:
    case Operation::kQuit:
      return client.pass().is_guest() ? Purpose::kLogin : Purpose::kTenant;
    default:
      return Purpose::kTenant;
  }
}

Step BinaryCodec::Run(Client& client, const BinaryRequest& request, const Target& target,
                      net::ReplyBuffer& out) {
  return Exchange(client, request, target, out).Run();
}

}  // namespace slabcached::protocol
