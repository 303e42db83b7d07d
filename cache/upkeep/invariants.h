#ifndef SLABCACHED_CACHE_UPKEEP_INVARIANTS_H_
#define SLABCACHED_CACHE_UPKEEP_INVARIANTS_H_

#include "cache/engine/inventory.h"

namespace slabcached::cache {

// Aborts unless the hash table, the LRUs, the slabs and the counts all describe the same items. For
// tests: it reads everything, and no other thread may be using the cache.
void CheckInvariants(Inventory& inventory);

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_UPKEEP_INVARIANTS_H_
