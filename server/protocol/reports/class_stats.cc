#include "server/protocol/reports/class_stats.h"

#include <algorithm>

namespace slabcached::protocol {
namespace {

using cache::ClassEvent;
using cache::Event;
using cache::Segment;

void AddSegments(const cache::ClassStats& slab, StatList& stats) {
  const auto items = [&](Segment which) { return slab.segment_items[static_cast<size_t>(which)]; };
  const auto age = [&](Segment which) { return slab.segment_age[static_cast<size_t>(which)]; };
  stats.Add("number", slab.items);
  stats.Add("number_hot", items(Segment::kHot));
  stats.Add("number_warm", items(Segment::kWarm));
  stats.Add("number_cold", items(Segment::kCold));
  stats.Add("number_temp", items(Segment::kTemp));
  stats.Add("age_hot", age(Segment::kHot));
  stats.Add("age_warm", age(Segment::kWarm));
  stats.Add("age", *std::max_element(slab.segment_age.begin(), slab.segment_age.end()));
  stats.Add("hits_to_hot", slab.events[Event::kHitHot]);
  stats.Add("hits_to_warm", slab.events[Event::kHitWarm]);
  stats.Add("hits_to_cold", slab.events[Event::kHitCold]);
  stats.Add("hits_to_temp", slab.events[Event::kHitTemp]);
}

}  // namespace

uint64_t TouchHits(const cache::Counts<Event>& events) {
  return events[Event::kTouchHit] + events[Event::kGetAndTouchHit];
}

void AddHits(const cache::Counts<Event>& events, StatList& stats) {
  stats.Add("get_hits", cache::GetHits(events));
  stats.Add("cmd_set", events[Event::kStore]);
  stats.Add("delete_hits", events[Event::kDeleteHit]);
  stats.Add("incr_hits", events[Event::kIncrementHit]);
  stats.Add("decr_hits", events[Event::kDecrementHit]);
  stats.Add("cas_hits", events[Event::kCasHit]);
  stats.Add("cas_badval", events[Event::kCasMismatch]);
  stats.Add("touch_hits", TouchHits(events));
}

void AddLruEvents(const cache::Counts<ClassEvent>& events, StatList& stats) {
  stats.Add("reclaimed", events[ClassEvent::kReclaimed]);
  stats.Add("expired_unfetched", events[ClassEvent::kExpiredUnfetched]);
  stats.Add("evicted_unfetched", events[ClassEvent::kEvictedUnfetched]);
  stats.Add("evicted_active", events[ClassEvent::kEvictedActive]);
  stats.Add("crawler_reclaimed", events[ClassEvent::kCrawlerReclaimed]);
  stats.Add("crawler_items_checked", events[ClassEvent::kCrawlerChecked]);
  stats.Add("lrutail_reflocked", events[ClassEvent::kTailPinned]);
  stats.Add("moves_to_cold", events[ClassEvent::kMovedToCold]);
  stats.Add("moves_to_warm", events[ClassEvent::kMovedToWarm]);
  stats.Add("moves_within_lru", events[ClassEvent::kMovedWithinSegment]);
  stats.Add("direct_reclaims", events[ClassEvent::kDirectReclaim]);
}

StatList ItemStats(const cache::CacheStats& cache) {
  StatList stats;
  for (const cache::ClassStats& slab : cache.classes) {
    // A class that has been emptied stays, so that the evictions add up.
    if (slab.items == 0 && slab.class_events[ClassEvent::kEvicted] == 0) continue;
    stats.set_prefix(Concat("items:", slab.id, ':'));
    AddSegments(slab, stats);
    stats.Add("mem_requested", slab.item_bytes);
    stats.Add("evicted", slab.class_events[ClassEvent::kEvicted]);
    stats.Add("evicted_nonzero", slab.class_events[ClassEvent::kEvictedWithExpiry]);
    stats.Add("evicted_time", slab.last_evicted_idle_seconds);
    stats.Add("outofmemory", slab.class_events[ClassEvent::kOutOfMemory]);
    stats.Add("tailrepairs", 0);
    AddLruEvents(slab.class_events, stats);
  }
  return stats;
}

StatList SlabStats(const cache::CacheStats& cache, uint64_t held_bytes) {
  StatList stats;
  size_t active = 0;
  for (const cache::ClassStats& slab : cache.classes) {
    if (slab.pages == 0) continue;
    ++active;
    stats.set_prefix(Concat(slab.id, ':'));
    stats.Add("chunk_size", slab.chunk_size);
    stats.Add("chunks_per_page", slab.chunks_per_page);
    stats.Add("total_pages", slab.pages);
    stats.Add("total_chunks", slab.total_chunks());
    stats.Add("used_chunks", slab.used_chunks);
    stats.Add("free_chunks", slab.total_chunks() - std::min(slab.used_chunks, slab.total_chunks()));
    stats.Add("free_chunks_end", slab.uncarved_chunks);
    AddHits(slab.events, stats);
    stats.Add("wasted_bytes", slab.wasted_bytes());
    stats.Add("learned", int{slab.learned});
  }
  stats.set_prefix("");
  stats.Add("active_slabs", active);
  stats.Add("total_malloced", held_bytes);
  return stats;
}

}  // namespace slabcached::protocol
