// `stats items` and `stats slabs`, and the lines that they share with plain `stats`.

#ifndef SLABCACHED_SERVER_PROTOCOL_REPORTS_CLASS_STATS_H_
#define SLABCACHED_SERVER_PROTOCOL_REPORTS_CLASS_STATS_H_

#include <cstdint>

#include "cache/stats.h"
#include "server/protocol/reports/stat_list.h"

namespace slabcached::protocol {

StatList ItemStats(const cache::CacheStats& cache);
StatList SlabStats(const cache::CacheStats& cache, uint64_t held_bytes);

uint64_t TouchHits(const cache::Counts<cache::Event>& events);
void AddHits(const cache::Counts<cache::Event>& events, StatList& stats);
void AddLruEvents(const cache::Counts<cache::ClassEvent>& events, StatList& stats);

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_REPORTS_CLASS_STATS_H_
