#include "server/protocol/codecs/meta_codec.h"

#include <optional>

#include "server/protocol/wire/encoding.h"
#include "server/protocol/wire/format.h"
#include "server/protocol/wire/messages.h"

namespace slabcached::protocol {
namespace {

using cache::FetchRequest;
using cache::Outcome;
using cache::StoreMode;
using cache::Tick;

// The code and size, every flag with a number, the opaque, the key, and ma's value.
constexpr size_t kMaxReplyLine =
    10 * (kMaxDigits + 4) + kMaxOpaqueSize + Base64Size(cache::kMaxKeySize);

// Writes a reply's flags in the order of the request's: the key and the opaque itself, and the
// others through `put_flag(at, flag)`, which returns the new end.
template <typename PutFlag>
char* PutFlags(char* at, const TextRequest& request, bool base64, PutFlag put_flag) {
  for (const char flag : request.meta.order()) {
    if (flag == 'O') {
      at = Put(at, " O", request.meta.opaque());
    } else if (flag != 'k') {
      at = put_flag(at, flag);
    } else if (base64) {
      at = Put(PutBase64(Put(at, " k"), request.key), " b");
    } else {
      at = Put(at, " k", request.key);
    }
  }
  return at;
}

template <typename PutFlag>
void WriteStatus(net::ReplyBuffer& out, std::string_view code, const TextRequest& request,
                 PutFlag put_flag) {
  char* const at = Put(out.Reserve(kMaxReplyLine), code);
  out.Commit(Put(PutFlags(at, request, request.meta.Has('b'), put_flag), "\r\n"));
}

void WriteStatus(net::ReplyBuffer& out, std::string_view code, const TextRequest& request) {
  WriteStatus(out, code, request, [](char* at, char) { return at; });
}

// memcached goes by how the item was stored. A key from the binary protocol may need it too.
bool ShowsBase64(const TextRequest& request, const cache::ItemInfo& info) {
  return info.binary_key || (request.meta.Has('b') && !IsPlainWord(request.key));
}

std::optional<Tick> NewExpiry(const Client& client, const MetaFlags& flags) {
  if (!flags.Has('T')) return std::nullopt;
  return client.Expiry(flags.ttl());
}

// Flags act in their order, so a T after the N has the last word.
std::optional<Tick> VivifyExpiry(const Client& client, const MetaFlags& flags) {
  if (!flags.Has('N')) return std::nullopt;
  return client.Expiry(flags.Precedes('N', 'T') ? flags.ttl() : flags.vivify_ttl());
}

FetchRequest FetchFor(const Client& client, const MetaFlags& flags) {
  FetchRequest fetch = {
      .kind = flags.Has('T') ? FetchRequest::Kind::kGetAndTouch : FetchRequest::Kind::kGet,
      .bump = !flags.Has('u'),
      .may_win = true,
      .binary_key = flags.Has('b'),
      .reads_value = flags.Has('v'),
      .new_expiry = NewExpiry(client, flags),
      .vivify = VivifyExpiry(client, flags),
      .new_cas = flags.new_cas(),
  };
  if (flags.Has('R') && flags.recache_ttl() > 0) {
    const Tick threshold = client.Expiry(flags.recache_ttl());
    if (!flags.Precedes('T', 'R')) {
      fetch.recache_before = threshold;
    } else if (*fetch.new_expiry < threshold) {
      fetch.recache_before = cache::kNever;  // The new TTL is what counts.
    }
  }
  return fetch;
}

// A `t` that comes before the flag that changes the TTL shows the old one.
Tick ShownExpiry(const Client& client, const MetaFlags& flags, const cache::ItemInfo& info,
                 const cache::FetchEffect& effect) {
  if (!flags.Has('T') && !effect.created) return info.expiry;
  Tick expiry = effect.created ? cache::kNever : effect.previous_expiry;
  for (const char flag : flags.order()) {
    if (flag == 't') break;
    if (flag == 'T') expiry = client.Expiry(flags.ttl());
    if (flag == 'N' && effect.created) expiry = client.Expiry(flags.vivify_ttl());
  }
  return expiry;
}

void WriteHit(const Client& client, const TextRequest& request, const cache::ItemView& item,
              const cache::FetchEffect& effect, net::ReplyBuffer& out) {
  const MetaFlags& flags = request.meta;
  const cache::ItemInfo& info = item.info();
  const bool unchanged = flags.if_cas() == info.cas && client.settings().cas_enabled;
  const bool with_value = flags.Has('v') && !unchanged;
  char* line = out.Reserve(kMaxReplyLine);
  line = with_value ? Put(line, "VA ", info.size) : Put(line, "HD");
  line = PutFlags(line, request, ShowsBase64(request, info), [&](char* at, char flag) {
    switch (flag) {
      case 'c':
        return Put(at, " c", client.ShownCas(info.cas));
      case 'f':
        return Put(at, " f", info.flags);
      case 'h':
        return Put(at, info.fetched ? " h1" : " h0");
      case 'l':
        return Put(at, " l", info.idle_seconds);
      case 's':
        return Put(at, " s", info.size);
      case 't':
        return Put(
            at, " t",
            cache::RemainingSeconds(ShownExpiry(client, flags, info, effect), client.caller().now));
      default:
        return at;
    }
  });
  if (info.win_sent && !effect.won) line = Put(line, " Z");
  if (info.stale) line = Put(line, " X");
  if (effect.won) line = Put(line, " W");
  out.Commit(Put(line, "\r\n"));
  if (!with_value) return;
  out.AppendValue(item);
  Write(out, "\r\n");
}

// To an append, and to arithmetic, a CAS value of 0 means none.
std::optional<uint64_t> NonzeroCas(const MetaFlags& flags) {
  return flags.if_cas() == 0 ? std::nullopt : flags.if_cas();
}

}  // namespace

void RunMetaGet(Client& client, const TextRequest& request, const Target& target,
                net::ReplyBuffer& out) {
  const bool hit = client.Fetch(target, FetchFor(client, request.meta),
                                [&](const cache::ItemView& item, const cache::FetchEffect& effect) {
                                  WriteHit(client, request, item, effect, out);
                                });
  if (!hit && !request.meta.Has('q')) WriteStatus(out, "EN", request);
}

void RunMetaSet(Client& client, const TextRequest& request, const Target& target,
                net::ReplyBuffer& out) {
  const MetaFlags& flags = request.meta;
  const bool joins = request.mode == StoreMode::kAppend || request.mode == StoreMode::kPrepend;
  const bool vivify = joins && flags.Has('N');
  const cache::Result result =
      client.Store(target, {.mode = request.mode,
                            .value = request.value,
                            .flags = flags.client_flags(),
                            .expiry = client.Expiry(vivify           ? flags.vivify_ttl()
                                                    : flags.Has('T') ? flags.ttl()
                                                                     : 0),
                            .if_cas = joins ? NonzeroCas(flags) : flags.if_cas(),
                            .new_cas = flags.new_cas(),
                            .invalidate = flags.Has('I'),
                            .vivify = vivify,
                            .binary_key = flags.Has('b')});
  if (result.outcome == Outcome::kNoMemory) return Write(out, kNoMemoryToStore, "\r\n");
  if (result.ok() && flags.Has('q')) return;
  std::string_view code = result.ok() ? "HD" : "NS";
  if (result.outcome == Outcome::kCasMismatch) code = "EX";
  if (result.outcome == Outcome::kNotFound && flags.Has('C') && !joins) code = "NF";
  WriteStatus(out, code, request, [&](char* at, char flag) {
    if (flag == 'c') return Put(at, " c", result.ok() ? client.ShownCas(result.cas) : 0);
    if (flag == 's') return Put(at, " s", result.ok() ? result.size : request.value.size());
    return at;
  });
}

void RunMetaDelete(Client& client, const TextRequest& request, const Target& target,
                   net::ReplyBuffer& out) {
  const MetaFlags& flags = request.meta;
  const cache::Result result =
      client.Delete(target,
                    {.if_cas = flags.if_cas(),
                     .invalidate = flags.Has('I'),
                     .drop_value = flags.Has('x'),
                     .new_expiry = flags.Has('I') ? NewExpiry(client, flags) : std::nullopt,
                     .new_cas = flags.new_cas()},
                    "md");
  switch (result.outcome) {
    case Outcome::kOk:
      if (!flags.Has('q')) WriteStatus(out, "HD", request);
      return;
    case Outcome::kNotFound:
      return WriteStatus(out, "NF", request);
    case Outcome::kCasMismatch:
      return WriteStatus(out, "EX", request);
    default:
      return WriteStatus(out, "NS", request);
  }
}

void RunMetaArithmetic(Client& client, const TextRequest& request, const Target& target,
                       net::ReplyBuffer& out) {
  const MetaFlags& flags = request.meta;
  const cache::Result result =
      client.Arithmetic(target, {.decrement = flags.mode('I') == 'D' || flags.mode('I') == '-',
                                 .delta = flags.delta(),
                                 .if_cas = NonzeroCas(flags),
                                 .new_cas = flags.new_cas(),
                                 .new_expiry = NewExpiry(client, flags),
                                 .vivify = VivifyExpiry(client, flags),
                                 .initial = flags.initial(),
                                 .binary_key = flags.Has('b')});
  if (result.outcome == Outcome::kNotFound) return WriteStatus(out, "NF", request);
  if (result.outcome == Outcome::kCasMismatch) return WriteStatus(out, "EX", request);
  if (result.outcome == Outcome::kNotNumeric) return Write(out, kNotNumeric, "\r\n");
  if (!result.ok()) return Write(out, kNoMemoryToCount, "\r\n");
  if (flags.Has('q')) return;

  char digits[kMaxDigits];
  const std::string_view number(digits, Put(digits, result.number));
  if (flags.Has('v')) Write(out, "VA ", number.size());
  WriteStatus(out, flags.Has('v') ? "" : "HD", request, [&](char* at, char flag) {
    if (flag == 'c') return Put(at, " c", client.ShownCas(result.cas));
    if (flag == 't')
      return Put(at, " t", cache::RemainingSeconds(result.expiry, client.caller().now));
    return at;
  });
  if (flags.Has('v')) Write(out, number, "\r\n");
}

void RunMetaDebug(Client& client, const TextRequest& request, const Target& target,
                  net::ReplyBuffer& out) {
  const auto describe = [&](const cache::ItemView& item, const cache::FetchEffect&) {
    const cache::ItemInfo& info = item.info();
    char* const at = Put(out.Reserve(kMaxReplyLine), "ME ");
    out.Commit(ShowsBase64(request, info) ? PutBase64(at, request.key) : Put(at, request.key));
    Write(out, " exp=", cache::RemainingSeconds(info.expiry, client.caller().now),
          " la=", info.idle_seconds, " cas=", client.ShownCas(info.cas),
          " fetch=", YesNo(info.fetched), " cls=", info.class_id, " size=", item.stored_size(),
          "\r\n");
  };
  if (!client.Fetch(target, {.kind = FetchRequest::Kind::kPeek, .bump = false}, describe)) {
    Write(out, "EN\r\n");
  }
}

}  // namespace slabcached::protocol
