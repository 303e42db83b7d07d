#include "server/protocol/accounts/monitor.h"

#include <chrono>
#include <utility>

#include "server/protocol/wire/encoding.h"
#include "server/protocol/wire/format.h"

namespace slabcached::protocol {
namespace {

using cache::Outcome;
using cache::StoreMode;

std::string_view CommandName(const cache::StoreRequest& request) {
  switch (request.mode) {
    case StoreMode::kAdd:
      return "add";
    case StoreMode::kAppend:
      return "append";
    case StoreMode::kPrepend:
      return "prepend";
    case StoreMode::kReplace:
      return request.if_cas ? "cas" : "replace";
    case StoreMode::kSet:
      break;
  }
  return request.if_cas ? "cas" : "set";
}

std::string_view StatusName(const cache::StoreRequest& request, Outcome outcome) {
  switch (outcome) {
    case Outcome::kOk:
      return "stored";
    case Outcome::kCasMismatch:
      return "exists";
    case Outcome::kTooLarge:
      return "too_large";
    case Outcome::kNoMemory:
      return "no_memory";
    case Outcome::kNotFound:
      return request.if_cas ? "not_found" : "not_stored";
    default:
      return "not_stored";
  }
}

// From `tcp:HOST:PORT`, `tcp6:[HOST]:PORT` or `unix:PATH`.
std::string DescribePeer(std::string_view address) {
  if (!address.starts_with("tcp")) return "rip=unix rport=0 transport=local";
  address.remove_prefix(address.find(':') + 1);
  const size_t colon = address.rfind(':');
  std::string_view host = address.substr(0, colon);
  if (host.starts_with('[')) host = host.substr(1, host.size() - 2);
  return Concat("rip=", host, " rport=", address.substr(colon + 1), " transport=tcp");
}

std::string Timestamp(std::chrono::nanoseconds wall) {
  constexpr int64_t kMillion = 1'000'000;
  const int64_t micros = std::chrono::floor<std::chrono::microseconds>(wall).count();
  // The added million pads the fraction with zeros.
  return Concat(micros / kMillion, '.', Concat(kMillion + micros % kMillion).substr(1));
}

}  // namespace

Monitor::Monitor(cache::Cache& cache, const base::Clock& clock, const ServiceSettings& settings)
    : topics_(settings.detail_enabled ? kDetail : 0),
      cache_(cache),
      clock_(clock),
      buffer_bytes_(settings.watcher_buffer_bytes),
      prefix_stats_(settings.prefix_delimiter),
      detail_(settings.detail_enabled) {}

void Monitor::OnFetch(int fd, std::string_view key, const cache::ItemInfo* item) {
  if (Wants(kDetail)) {
    prefix_stats_.Count(key, item ? PrefixStats::Use::kHit : PrefixStats::Use::kMiss);
  }
  if (!Wants(kFetchers)) return;
  Publish(kFetchers, Concat("item_get key=", UriEncode(key), " status=",
                            item ? "found" : "not_found", " clsid=", item ? item->class_id : 0,
                            " cfd=", fd, " size=", item ? item->size : 0));
}

void Monitor::OnStore(int fd, std::string_view key, const cache::StoreRequest& request,
                      const cache::Result& result, cache::Tick now) {
  if (Wants(kDetail)) prefix_stats_.Count(key, PrefixStats::Use::kSet);
  if (!Wants(kMutations)) return;
  const int64_t ttl =
      request.expiry == cache::kNever ? 0 : cache::RemainingSeconds(request.expiry, now);
  Publish(kMutations,
          Concat("item_store key=", UriEncode(key), " status=", StatusName(request, result.outcome),
                 " cmd=", CommandName(request), " ttl=", ttl, " clsid=", result.class_id,
                 " cfd=", fd, " size=", request.value.size()));
}

void Monitor::OnDelete(int fd, std::string_view key, std::string_view command,
                       const cache::Result& result) {
  if (Wants(kDetail)) prefix_stats_.Count(key, PrefixStats::Use::kDelete);
  if (!Wants(kDeletions) || !result.ok()) return;
  Publish(kDeletions, Concat("deleted key=", UriEncode(key), " cmd=", command,
                             " clsid=", result.class_id, " size=", result.size, " cfd=", fd));
}

void Monitor::OnConnection(const net::ConnectionInfo& info, bool opened) {
  if (!Wants(kConnections)) return;
  Publish(kConnections,
          Concat(opened ? "conn_new " : "conn_close ", DescribePeer(info.peer_address),
                 opened ? "" : " reason=normal", " cfd=", info.fd));
}

void Monitor::OnEviction(cache::Tick now, std::string_view key, const cache::ItemInfo& info) {
  Publish(kEvictions, Concat("eviction key=", UriEncode(key), " fetch=", YesNo(info.fetched),
                             " ttl=", cache::RemainingSeconds(info.expiry, now), " la=",
                             info.idle_seconds, " clsid=", info.class_id, " size=", info.size));
}

void Monitor::Publish(Topic topic, std::string_view event) {
  const std::string time = Timestamp(clock_.Wall());
  base::MutexLock lock(mutex_);
  const std::string line = Concat("ts=", time, " gid=", ++counts_.written, " type=", event, '\n');
  for (Watcher* watcher : watchers_) {
    if ((watcher->topics & topic) == 0) continue;
    if (watcher->lines.size() >= buffer_bytes_) {
      ++watcher->skipped;
      ++counts_.skipped;
      continue;
    }
    if (watcher->lines.empty()) watcher->wake();
    watcher->lines += line;
    ++counts_.sent;
  }
}

bool Monitor::Subscribe(Watcher& watcher) {
  base::MutexLock subscription(subscription_mutex_);
  {
    base::MutexLock lock(mutex_);
    if (watchers_.size() == kMaxWatchers) return false;
    watchers_.push_back(&watcher);
  }
  UpdateTopics();
  return true;
}

void Monitor::Unsubscribe(Watcher& watcher) {
  base::MutexLock subscription(subscription_mutex_);
  {
    base::MutexLock lock(mutex_);
    std::erase(watchers_, &watcher);
  }
  UpdateTopics();
}

std::string Monitor::TakeLines(Watcher& watcher) {
  base::MutexLock lock(mutex_);
  if (watcher.skipped != 0) {
    watcher.lines += Concat("skipped=", std::exchange(watcher.skipped, 0), '\n');
  }
  return std::exchange(watcher.lines, {});
}

Monitor::Counts Monitor::counts() const {
  base::MutexLock lock(mutex_);
  Counts counts = counts_;
  counts.watchers = watchers_.size();
  return counts;
}

void Monitor::EnableDetail(bool enabled) {
  base::MutexLock subscription(subscription_mutex_);
  detail_ = enabled;
  UpdateTopics();
}

RequestSample Monitor::Sample(absl::FunctionRef<void()> wait) {
  RequestSample sample;
  {
    base::MutexLock subscription(subscription_mutex_);
    sampler_.Start(sample);
    UpdateTopics();
  }
  wait();
  base::MutexLock subscription(subscription_mutex_);
  sampler_.Stop(sample);
  UpdateTopics();
  return sample;
}

void Monitor::UpdateTopics() {
  uint8_t topics = (detail_ ? kDetail : 0) | (sampler_.running() ? kSamples : 0);
  {
    base::MutexLock lock(mutex_);
    for (const Watcher* watcher : watchers_) topics |= watcher->topics;
  }
  const uint8_t changed = topics_.exchange(topics, std::memory_order_relaxed) ^ topics;
  if ((changed & kEvictions) != 0) {
    cache_.SetEvictionObserver((topics & kEvictions) != 0 ? this : nullptr);
  }
}

}  // namespace slabcached::protocol
