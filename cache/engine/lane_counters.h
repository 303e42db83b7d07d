#ifndef SLABCACHED_CACHE_ENGINE_LANE_COUNTERS_H_
#define SLABCACHED_CACHE_ENGINE_LANE_COUNTERS_H_

#include <array>
#include <atomic>
#include <cstdint>
#include <vector>

#include "base/check.h"
#include "base/counter.h"
#include "cache/stats.h"
#include "cache/types.h"

namespace slabcached::cache {

// Counts what commands meet, for each lane and class apart, so that threads write no common cache
// line. A block is allocated on first use, since most tenants use few classes from few threads.
class LaneCounters {
 public:
  struct alignas(64) Block {
    std::array<base::Counter, Counts<Event>::kSize> events;
  };

  explicit LaneCounters(uint32_t lanes) : lanes_(lanes) {}
  LaneCounters(const LaneCounters&) = delete;
  LaneCounters& operator=(const LaneCounters&) = delete;
  ~LaneCounters();

  // Events that have no class go to kPoolClass.
  Block& For(Caller caller, ClassId id) {
    SLAB_CHECK(caller.lane < lanes_.size());
    std::atomic<Block*>& slot = lanes_[caller.lane][id];
    Block* const block = slot.load(std::memory_order_acquire);
    return block != nullptr ? *block : Make(slot);
  }
  void Add(Caller caller, ClassId id, Event event) {
    For(caller, id).events[static_cast<size_t>(event)].Add();
  }

  Counts<Event> Sum(ClassId id) const;

 private:
  static Block& Make(std::atomic<Block*>& slot);

  std::vector<std::array<std::atomic<Block*>, kClassIds>> lanes_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_ENGINE_LANE_COUNTERS_H_
