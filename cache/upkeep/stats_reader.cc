#include "cache/upkeep/stats_reader.h"

#include <algorithm>
#include <bit>

namespace slabcached::cache {

namespace {

ClassStats ReadClass(Inventory& inventory, SlabClass& slab_class, Tick now) {
  ClassStats stats;
  stats.id = slab_class.id;
  stats.learned = inventory.classes().learned(slab_class.id);
  stats.events = inventory.counters().Sum(slab_class.id);
  base::SpinGuard guard(slab_class.lock);
  stats.chunk_size = slab_class.slab.chunk_size();
  stats.chunks_per_page = slab_class.slab.chunks_per_page();
  stats.pages = slab_class.slab.pages().size();
  stats.used_chunks = slab_class.slab.used_chunks();
  stats.uncarved_chunks = slab_class.slab.uncarved_chunks();
  stats.items = slab_class.lru.size();
  stats.item_bytes = slab_class.ItemBytes();
  stats.last_evicted_idle_seconds = slab_class.last_evicted_idle_seconds;
  stats.class_events = slab_class.events;
  for (size_t index = 0; index < kQueues; ++index) {
    const auto queue = static_cast<Place>(index);
    const auto segment = static_cast<size_t>(SegmentOf(queue));
    stats.segment_items[segment] += slab_class.lru.size(queue);
    if (const Ref tail = slab_class.lru.tail(queue); tail != kNoRef) {
      stats.segment_age[segment] =
          std::max(stats.segment_age[segment], inventory.pool().At(tail).idle_seconds(now));
    }
  }
  return stats;
}

}  // namespace

CacheStats ReadStats(Inventory& inventory, Tick now) {
  CacheStats stats;
  stats.events = inventory.counters().Sum(kPoolClass);
  for (SlabClass* slab_class : inventory.classes().All()) {
    const ClassStats entry = ReadClass(inventory, *slab_class, now);
    stats.events += entry.events;
    stats.class_events += entry.class_events;
    stats.pages += entry.pages;
    stats.items += entry.items;
    stats.item_bytes += entry.item_bytes;
    stats.wasted_bytes += entry.wasted_bytes();
    if (entry.pages != 0 || entry.class_events[ClassEvent::kPageReleased] != 0) {
      stats.classes.push_back(entry);
    }
  }
  const size_t buckets = inventory.table().buckets();
  stats.hash_power = std::bit_width(buckets - 1);
  stats.hash_bytes = buckets * sizeof(Ref);
  stats.hash_resizing = !std::has_single_bit(buckets);
  stats.ghost_bytes = inventory.ghosts().bytes() + inventory.watch().bytes();
  return stats;
}

void SubtractCounts(const CacheStats& baseline, CacheStats& stats) {
  stats.events -= baseline.events;
  stats.class_events -= baseline.class_events;
  if (stats.flash && baseline.flash) stats.flash->events -= baseline.flash->events;
  for (ClassStats& entry : stats.classes) {
    for (const ClassStats& before : baseline.classes) {
      if (before.id != entry.id) continue;
      entry.events -= before.events;
      entry.class_events -= before.class_events;
    }
  }
}

}  // namespace slabcached::cache
