#include "cache/engine/lane_counters.h"

#include <memory>

namespace slabcached::cache {

LaneCounters::~LaneCounters() {
  for (const auto& lane : lanes_) {
    for (const std::atomic<Block*>& slot : lane) delete slot.load();
  }
}

LaneCounters::Block& LaneCounters::Make(std::atomic<Block*>& slot) {
  auto made = std::make_unique<Block>();
  Block* other = nullptr;
  return slot.compare_exchange_strong(other, made.get()) ? *made.release() : *other;
}

Counts<Event> LaneCounters::Sum(ClassId id) const {
  Counts<Event> totals;
  for (const auto& lane : lanes_) {
    const Block* const block = lane[id].load(std::memory_order_acquire);
    if (block == nullptr) continue;
    for (size_t i = 0; i < block->events.size(); ++i) {
      totals[static_cast<Event>(i)] += block->events[i].value();
    }
  }
  return totals;
}

}  // namespace slabcached::cache
