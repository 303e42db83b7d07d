#ifndef SLABCACHED_SERVER_PROTOCOL_REPORTS_FLASH_STATS_H_
#define SLABCACHED_SERVER_PROTOCOL_REPORTS_FLASH_STATS_H_

#include "cache/stats.h"
#include "server/protocol/reports/stat_list.h"

namespace slabcached::protocol {

// A tenant's flash, under extstore's names and then ours. Unless the tenant is `alone`, the free
// segments are left out, since they would tell of the others.
void AddFlash(const cache::FlashStats& flash, bool alone, StatList& stats);

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_REPORTS_FLASH_STATS_H_
