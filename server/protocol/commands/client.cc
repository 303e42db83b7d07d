#include "server/protocol/commands/client.h"

#include <algorithm>
#include <utility>

#include "server/protocol/wire/format.h"

namespace slabcached::protocol {

Client::Client(Context& context, net::ConnectionInfo info)
    : context_(context), pass_(context.gate(), std::move(info)) {}

Standing Client::BeginTurn() {
  if (pass_.standing() == Standing::kWelcome && pass_.outdated()) [[unlikely]] {
    RenewPass();
  }
  if (pass_.standing() != Standing::kWelcome) return pass_.standing();
  const cache::Tick last_turn = std::exchange(caller_, home().cache->Now(pass_.worker())).now;
  if (caller_.now > last_turn + 1) EndPipeline();
  rewritten_bytes_ = 0;
  found_no_memory_ = false;
  pass_.NoteActive(caller_.now);
  return Standing::kWelcome;
}

void Client::RenewPass() {
  const bool was_open = pass_.home_is_open();
  pass_.Renew();
  // A watch or a dump must not outlast the right to it.
  if (job_ && was_open && !pass_.home_is_open()) pass_.Revoke();
}

void Client::NoteWork(const cache::Result& result, bool rewrites_value) {
  if (rewrites_value) rewritten_bytes_ += result.size;
  found_no_memory_ |= result.outcome == cache::Outcome::kNoMemory;
}

void Client::SampleWrite(const Target& target, size_t value_bytes) const {
  target.entry->account->monitor().OnRequest(lane(*target.entry).lots, target.key.text,
                                             RequestSample::Use::kWrite, value_bytes);
}

// With CAS values turned off nothing matches, as in memcached.
void Client::HideCas(std::optional<uint64_t>& if_cas) const {
  if (if_cas && !settings().cas_enabled) if_cas = 0;
}

bool Client::Fetch(const Target& target, cache::FetchRequest request, cache::FetchVisitor visit) {
  request.fetched = fetched_;
  cache::Cache& cache = *target.entry->cache;
  Monitor& monitor = target.entry->account->monitor();
  if (request.kind == cache::FetchRequest::Kind::kPeek || !Monitored(*target.entry)) [[likely]] {
    return cache.Fetch(caller_, target.key, request, visit);
  }
  std::optional<cache::ItemInfo> found;
  const bool shown =
      cache.Fetch(caller_, target.key, request,
                  [&](const cache::ItemView& item, const cache::FetchEffect& effect) {
                    if (!effect.created) found = item.info();
                    visit(item, effect);
                  });
  monitor.OnFetch(info().fd, target.key.text, found ? &*found : nullptr);
  monitor.OnRequest(lane(*target.entry).lots, target.key.text,
                    found ? RequestSample::Use::kHit : RequestSample::Use::kMiss,
                    found ? found->size : 0);
  return shown;
}

cache::Result Client::Store(const Target& target, cache::StoreRequest request) {
  HideCas(request.if_cas);
  const size_t bytes = cache::kItemHeaderSize + target.key.text.size() + request.value.size() +
                       (rest_ != nullptr ? rest_->size() : 0);
  request.rest = rest_;
  request.pipelined_bytes = pipelined_bytes_;
  pipelined_bytes_ = std::min<size_t>(pipelined_bytes_ + bytes, UINT32_MAX);
  const cache::Result result = target.entry->cache->Store(caller_, target.key, request);
  NoteWork(result,
           request.mode == cache::StoreMode::kAppend || request.mode == cache::StoreMode::kPrepend);
  if (Monitored(*target.entry)) [[unlikely]] {
    target.entry->account->monitor().OnStore(info().fd, target.key.text, request, result,
                                             caller_.now);
    SampleWrite(target, request.value.size());
  }
  return result;
}

void Client::RefuseTooLarge(const Target& target, cache::StoreMode mode) {
  target.entry->cache->RefuseTooLarge(caller_, target.key, mode);
  target.entry->account->monitor().OnStore(info().fd, target.key.text, {.mode = mode},
                                           {.outcome = cache::Outcome::kTooLarge}, caller_.now);
}

cache::Result Client::Delete(const Target& target, cache::DeleteRequest request,
                             std::string_view command) {
  HideCas(request.if_cas);
  const cache::Result result = target.entry->cache->Delete(caller_, target.key, request);
  NoteWork(result, request.invalidate);
  if (Monitored(*target.entry)) [[unlikely]] {
    target.entry->account->monitor().OnDelete(info().fd, target.key.text, command, result);
    SampleWrite(target, 0);
  }
  return result;
}

cache::Result Client::Arithmetic(const Target& target, cache::ArithmeticRequest request) {
  HideCas(request.if_cas);
  const cache::Result result = target.entry->cache->Arithmetic(caller_, target.key, request);
  NoteWork(result, false);
  if (Monitored(*target.entry)) [[unlikely]] {
    SampleWrite(target, 0);
  }
  return result;
}

bool Client::Flush(int64_t exptime) {
  if (!settings().flush_enabled) return false;
  home().cache->Flush(caller_, exptime > 0 ? Expiry(exptime) : cache::kAlreadyExpired);
  return true;
}

// The command always succeeds, but one tenant among several does not set the process's log level.
void Client::SetVerbosity(uint32_t level) {
  constexpr uint32_t kHighestLevel = 2;
  level = std::min(level, kHighestLevel);
  account().Note("verbosity", Concat(level));
  if (pass_.alone() && context_.hooks().set_verbosity) {
    context_.hooks().set_verbosity(static_cast<int>(level));
  }
}

}  // namespace slabcached::protocol
