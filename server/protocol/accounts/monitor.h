// Follows one tenant's commands for `watch`, `stats detail` and samples. Safe from any thread.
//
// Lock order: subscription_mutex_, the cache's locks, mutex_.

#ifndef SLABCACHED_SERVER_PROTOCOL_ACCOUNTS_MONITOR_H_
#define SLABCACHED_SERVER_PROTOCOL_ACCOUNTS_MONITOR_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/functional/function_ref.h"
#include "base/clock.h"
#include "base/mutex.h"
#include "cache/cache.h"
#include "server/net/interface/session.h"
#include "server/protocol/accounts/prefix_stats.h"
#include "server/protocol/accounts/sampler.h"
#include "server/protocol/interface/settings.h"

namespace slabcached::protocol {

class Monitor final : private cache::EvictionObserver {
 public:
  // Bits of a set.
  enum Topic : uint8_t {
    kFetchers = 1,
    kMutations = 2,
    kEvictions = 4,
    kDeletions = 8,
    kConnections = 16,
    kDetail = 32,
    kSamples = 64,
  };

  static constexpr size_t kMaxWatchers = 20;

  // Its owner leaves it alone while it is subscribed.
  struct Watcher {
    uint8_t topics = 0;
    std::function<void()> wake{};
    std::string lines{};
    uint64_t skipped = 0;  // Since it last took its lines.
  };

  struct Counts {
    uint64_t watchers = 0;
    uint64_t written = 0;
    uint64_t sent = 0;
    uint64_t skipped = 0;
  };

  Monitor(cache::Cache& cache, const base::Clock& clock, const ServiceSettings& settings);

  // Whether the On... calls would do anything. Quick.
  bool active() const { return topics_.load(std::memory_order_relaxed) != 0; }

  // Whether all that goes on is a sample, which the next request is not for. If so, that request
  // has drawn its lot, and need not be told of.
  bool PassesOver(Lots& lots) const {
    if (topics_.load(std::memory_order_relaxed) != kSamples || sampler_.Wants(lots.Peek())) {
      return false;
    }
    lots.Draw();
    return true;
  }
  void OnRequest(Lots& lots, std::string_view key, RequestSample::Use use, size_t value_bytes) {
    if (const uint32_t lot = lots.Draw(); Wants(kSamples) && sampler_.Wants(lot)) {
      sampler_.Note(lot, key, use, value_bytes);
    }
  }
  // Of the requests that come while `wait` runs.
  RequestSample Sample(absl::FunctionRef<void()> wait);

  // Not from inside the cache's callbacks. `item` is null for a miss, and `fd` names the client.
  void OnFetch(int fd, std::string_view key, const cache::ItemInfo* item);
  void OnStore(int fd, std::string_view key, const cache::StoreRequest& request,
               const cache::Result& result, cache::Tick now);
  void OnDelete(int fd, std::string_view key, std::string_view command,
                const cache::Result& result);
  void OnConnection(const net::ConnectionInfo& info, bool opened);

  // False if there are kMaxWatchers already.
  bool Subscribe(Watcher& watcher);
  void Unsubscribe(Watcher& watcher);
  std::string TakeLines(Watcher& watcher);
  Counts counts() const;

  bool detail_enabled() const { return Wants(kDetail); }
  void EnableDetail(bool enabled);
  PrefixStats& prefix_stats() { return prefix_stats_; }

 private:
  void OnEviction(cache::Tick now, std::string_view key, const cache::ItemInfo& info) override;

  bool Wants(Topic topic) const { return (topics_.load(std::memory_order_relaxed) & topic) != 0; }
  void Publish(Topic topic, std::string_view event) ABSL_LOCKS_EXCLUDED(mutex_);
  void UpdateTopics() ABSL_EXCLUSIVE_LOCKS_REQUIRED(subscription_mutex_);

  std::atomic<uint8_t> topics_;
  Sampler sampler_;
  cache::Cache& cache_;
  const base::Clock& clock_;
  const size_t buffer_bytes_;
  PrefixStats prefix_stats_;

  base::Mutex subscription_mutex_;
  bool detail_ ABSL_GUARDED_BY(subscription_mutex_);

  mutable base::Mutex mutex_ ABSL_ACQUIRED_AFTER(subscription_mutex_);
  std::vector<Watcher*> watchers_ ABSL_GUARDED_BY(mutex_);
  Counts counts_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_ACCOUNTS_MONITOR_H_
