#include "server/protocol/codecs/text_codec.h"

#include <optional>

#include "server/protocol/codecs/ascii_login.h"
#include "server/protocol/codecs/meta_codec.h"
#include "server/protocol/reports/operator_commands.h"
#include "server/protocol/wire/format.h"
#include "server/protocol/wire/messages.h"

namespace slabcached::protocol {
namespace {

using cache::FetchRequest;
using cache::Outcome;

constexpr std::string_view kNotFound = "NOT_FOUND";

Step Reply(const TextRequest& request, std::string_view line, net::ReplyBuffer& out) {
  if (!request.noreply) Write(out, line, "\r\n");
  return Step::kNext;
}

void Retrieve(Client& client, const TextRequest& request, const Target& target,
              net::ReplyBuffer& out) {
  const auto write_item = [&](const cache::ItemView& item) {
    const cache::ItemInfo& info = item.info();
    if (request.verb == Verb::kGet || request.verb == Verb::kGat) {
      Write(out, "VALUE ", request.key, ' ', info.flags, ' ', info.size, "\r\n");
    } else {
      Write(out, "VALUE ", request.key, ' ', info.flags, ' ', info.size, ' ',
            client.ShownCas(info.cas), "\r\n");
    }
    out.AppendValue(item);
    Write(out, "\r\n");
  };
  if (request.verb == Verb::kGet || request.verb == Verb::kGets) {
    client.Get(target, write_item);
    return;
  }
  client.Fetch(
      target,
      {.kind = FetchRequest::Kind::kGetAndTouch, .new_expiry = client.Expiry(request.exptime)},
      [&](const cache::ItemView& item, const cache::FetchEffect&) { write_item(item); });
}

std::string_view StoreReply(Outcome outcome, bool is_cas) {
  switch (outcome) {
    case Outcome::kOk:
      return "STORED";
    case Outcome::kCasMismatch:
      return "EXISTS";
    case Outcome::kNotFound:
      return is_cas ? kNotFound : "NOT_STORED";
    case Outcome::kNoMemory:
      return kNoMemoryToStore;
    default:  // Also an append that would make the value too large.
      return "NOT_STORED";
  }
}

Step Store(Client& client, const TextRequest& request, const Target& target,
           net::ReplyBuffer& out) {
  const bool is_cas = request.verb == Verb::kCas;
  if (request.value_size > target.entry->max_value_size) [[unlikely]] {
    // A failed cas must leave the item alone, as a failed replace does.
    const bool conditional = is_cas || (request.verb == Verb::kMetaSet && request.meta.Has('C'));
    client.RefuseTooLarge(target, conditional ? cache::StoreMode::kReplace : request.mode);
    return Reply(request, kTooLargeToStore, out);
  }
  if (!request.whole) return Step::kNeedValue;
  if (!request.terminated) return Reply(request, kBadChunk, out);
  if (request.verb == Verb::kMetaSet) {
    RunMetaSet(client, request, target, out);
    return Step::kNext;
  }
  const cache::Result result =
      client.Store(target, {.mode = request.mode,
                            .value = request.value,
                            .flags = request.flags,
                            .expiry = client.Expiry(request.exptime),
                            .if_cas = is_cas ? std::optional(request.number) : std::nullopt});
  return Reply(request, StoreReply(result.outcome, is_cas), out);
}

Step Count(Client& client, const TextRequest& request, const Target& target,
           net::ReplyBuffer& out) {
  const cache::Result result = client.Arithmetic(
      target, {.decrement = request.verb == Verb::kDecr, .delta = request.number});
  if (result.outcome == Outcome::kNotFound) return Reply(request, kNotFound, out);
  if (result.outcome == Outcome::kNotNumeric) return Reply(request, kNotNumeric, out);
  if (!result.ok()) return Reply(request, kNoMemoryToCount, out);
  if (!request.noreply) Write(out, result.number, "\r\n");
  return Step::kNext;
}

Step Touch(Client& client, const TextRequest& request, const Target& target,
           net::ReplyBuffer& out) {
  const bool found = client.Fetch(
      target, {.kind = FetchRequest::Kind::kTouch, .new_expiry = client.Expiry(request.exptime)},
      [](const cache::ItemView&, const cache::FetchEffect&) {});
  return Reply(request, found ? "TOUCHED" : kNotFound, out);
}

Step RunMeta(Client& client, const TextRequest& request, const Target& target,
             net::ReplyBuffer& out) {
  Step step = Step::kNext;
  if (request.verb == Verb::kMetaGet) {
    RunMetaGet(client, request, target, out);
  } else if (request.verb == Verb::kMetaSet) {
    step = Store(client, request, target, out);
  } else if (request.verb == Verb::kMetaDelete) {
    RunMetaDelete(client, request, target, out);
  } else if (request.verb == Verb::kMetaArithmetic) {
    RunMetaArithmetic(client, request, target, out);
  } else {
    RunMetaDebug(client, request, target, out);
  }
  if (step != Step::kNeedValue) client.lane(*target.entry).meta_requests.Add();
  return step;
}

// Whether the request may run although the connection's home is closed to it.
bool NeedsNoTenant(const Client& client, const TextRequest& request) {
  if (request.verb == Verb::kNothing || request.verb == Verb::kLineTooLong) return true;
  return !client.pass().locked_out() && request.key.empty() && request.verb != Verb::kOther;
}

}  // namespace

Step TextCodec::Run(Client& client, const TextRequest& request, const Target& target,
                    net::ReplyBuffer& out) {
  parser_.ResumeAfter(request);
  if (target.entry == nullptr && !NeedsNoTenant(client, request)) [[unlikely]] {
    return Refuse(client, request, out);
  }
  if (HasFormOfLogin(request)) {
    if (!request.whole) return Step::kNeedValue;
    if (client.pass().directory()->MayStartWithLogin(request.value)) [[unlikely]] {
      if (const std::optional<LoginIntent> intent = IntentOf(client, request, target, opening_)) {
        return RunAsciiLogin(client, request, *intent, request.noreply, out);
      }
    }
  }
  if (opening_ && !request.key.empty()) opening_ = false;
  switch (request.verb) {
    case Verb::kGet:
    case Verb::kGets:
    case Verb::kGat:
    case Verb::kGats:
      if (!request.key.empty()) Retrieve(client, request, target, out);
      if (request.after == TextPlace::kLine) Write(out, "END\r\n");
      return Step::kNext;
    case Verb::kStore:
    case Verb::kCas:
      return Store(client, request, target, out);
    case Verb::kDelete:
      return Reply(request, client.Delete(target, {}, "delete").ok() ? "DELETED" : kNotFound, out);
    case Verb::kIncr:
    case Verb::kDecr:
      return Count(client, request, target, out);
    case Verb::kTouch:
      return Touch(client, request, target, out);
    case Verb::kMetaGet:
    case Verb::kMetaSet:
    case Verb::kMetaDelete:
    case Verb::kMetaArithmetic:
    case Verb::kMetaDebug:
      return RunMeta(client, request, target, out);
    case Verb::kMetaNoop:
      return Reply(request, "MN", out);
    case Verb::kVersion:
      Write(out, "VERSION ", kProtocolVersion, "\r\n");
      return Step::kNext;
    case Verb::kQuit:
      return Step::kClose;
    case Verb::kOther:
      return RunOperatorCommand(client, request.text, out) ? Step::kRestart : Step::kClose;
    case Verb::kInvalid:
      return Reply(request, request.text, out);
    case Verb::kLineTooLong:
      Reply(request, "CLIENT_ERROR line too long", out);
      return Step::kClose;
    case Verb::kNothing:
      break;
  }
  return Step::kNext;
}

tenants::Need TextCodec::NeedOf(const TextRequest& request) {
  using enum tenants::Need;
  switch (request.verb) {
    case Verb::kGet:
    case Verb::kGets:
    case Verb::kGat:
    case Verb::kGats:
      return kValue;
    case Verb::kMetaGet:
      return request.meta.Has('v') ? kValue : kPresence;
    case Verb::kStore:
    case Verb::kCas:
      return NeedOfStore(request.mode, request.verb == Verb::kCas);
    case Verb::kMetaSet:
      return NeedOfStore(request.mode, request.meta.Has('C'));
    case Verb::kMetaDelete:
      return request.meta.Has('I') && !request.meta.Has('x') ? kRewrite : kPresence;
    case Verb::kDelete:
    case Verb::kTouch:
    case Verb::kMetaDebug:
    case Verb::kIncr:
    case Verb::kDecr:
    case Verb::kMetaArithmetic:
      return kPresence;
    default:
      return kNothing;
  }
}

bool TextCodec::IsPlainSet(const TextRequest& request) {
  return (request.verb == Verb::kStore || request.verb == Verb::kMetaSet) &&
         NeedOf(request) == tenants::Need::kNothing;
}

void TextCodec::RefuseBadEnd(const TextRequest& request, net::ReplyBuffer& out) {
  Reply(request, kBadChunk, out);
}

Purpose TextCodec::PurposeOf(const Client& client, const TextRequest& request,
                             const Target& target) const {
  if (request.verb == Verb::kVersion || request.verb == Verb::kMetaNoop ||
      request.verb == Verb::kQuit) {
    return client.pass().is_guest() ? Purpose::kLogin : Purpose::kTenant;
  }
  if (!HasFormOfLogin(request)) return Purpose::kTenant;
  if (!request.whole) return Purpose::kUnknown;
  return IntentOf(client, request, target, opening_) ? Purpose::kLogin : Purpose::kTenant;
}

Step TextCodec::Refuse(Client& client, const TextRequest& request, net::ReplyBuffer& out) {
  // Before a required login memcached pays no heed to noreply.
  const bool quiet = request.noreply && !client.pass().locked_out();
  if (HasFormOfLogin(request)) {
    return RunAsciiLogin(client, request, LoginIntent::kCertain, quiet, out);
  }
  // Where other tenants are open, the value must be skipped: it could be taken for commands.
  if (request.verb == Verb::kStore && request.mode == cache::StoreMode::kSet &&
      client.pass().locked_out()) {
    Write(out, "CLIENT_ERROR auth token too long\r\n");
    return Step::kHeadOnly;
  }
  if (!quiet) Write(out, kUnauthenticated, "\r\n");
  if (request.after != TextPlace::kKeys) return Step::kNext;
  parser_.AbandonLine();
  return Step::kRestart;
}

}  // namespace slabcached::protocol
