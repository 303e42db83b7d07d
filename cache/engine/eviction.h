#ifndef SLABCACHED_CACHE_ENGINE_EVICTION_H_
#define SLABCACHED_CACHE_ENGINE_EVICTION_H_

#include "cache/engine/inventory.h"

namespace slabcached::cache {

// Evicts the class's coldest item that is not in use. False if there is none near the tail.
bool EvictOne(Inventory& inventory, SlabClass& slab_class, Tick now, Inventory::Cause cause)
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_ENGINE_EVICTION_H_
