#ifndef SLABCACHED_CACHE_UPKEEP_STATS_READER_H_
#define SLABCACHED_CACHE_UPKEEP_STATS_READER_H_

#include "cache/engine/inventory.h"
#include "cache/stats.h"

namespace slabcached::cache {

// Gathers the counts and sizes of a cache's classes and tables. Safe from any thread.
CacheStats ReadStats(Inventory& inventory, Tick now);

// Makes the counts in `stats` run from when `baseline` was read.
void SubtractCounts(const CacheStats& baseline, CacheStats& stats);

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_UPKEEP_STATS_READER_H_
