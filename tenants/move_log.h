// The record of pages that changed hands.

#ifndef SLABCACHED_TENANTS_MOVE_LOG_H_
#define SLABCACHED_TENANTS_MOVE_LOG_H_

#include <chrono>
#include <cstdint>
#include <deque>
#include <string>
#include <string_view>
#include <vector>

#include "base/mutex.h"
#include "cache/stats.h"
#include "cache/types.h"

namespace slabcached::tenants {

enum class MoveReason : uint8_t {
  kHits,     // The page wins more hits where it went.
  kUnread,   // Its items had gone unused for longer than those that its new owner evicts.
  kReserve,  // Its new owner was below its reserve.
  kDemand,   // A write found nothing in its own class that was old enough to evict.
  kLimit,    // A tenant's limit or the memory limit was lowered.
  kCount,
};

// "hits", "unread", "reserve", "demand" or "limit".
std::string_view MoveReasonName(MoveReason reason);

struct PageMove {
  std::chrono::nanoseconds wall_time{};
  MoveReason reason = MoveReason::kHits;
  std::string from_tenant;
  cache::ClassId from_class = cache::kPoolClass;
  std::string to_tenant;  // Empty for the pool.
  cache::ClassId to_class = cache::kPoolClass;
  uint64_t pages = 1;
};

// Pages that one tenant won and lost. A move between its own classes counts in both.
struct MoveCounts {
  cache::Counts<MoveReason> in;
  cache::Counts<MoveReason> out;
};

// Keeps the latest moves, merging a run of like ones. Safe from any thread.
class MoveLog {
 public:
  void Add(PageMove move);
  // Newest first.
  std::vector<PageMove> Recent() const;

 private:
  mutable base::Mutex mutex_;
  std::deque<PageMove> moves_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace slabcached::tenants

#endif  // SLABCACHED_TENANTS_MOVE_LOG_H_
