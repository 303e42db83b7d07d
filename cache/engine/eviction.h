#ifndef SLABCACHED_CACHE_ENGINE_EVICTION_H_
#define SLABCACHED_CACHE_ENGINE_EVICTION_H_

#include "cache/engine/inventory.h"

namespace slabcached::cache {

// Evicts the class's coldest item that is not in use. False if there is none near the tail.
bool EvictOne(Inventory& inventory, SlabClass& slab_class, Tick now, Inventory::Cause cause)
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
// The same, starting with a victim that has been picked.
bool Evict(Inventory& inventory, SlabClass& slab_class, SegmentedLru::Victim victim, Tick now,
           Inventory::Cause cause) ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
// Evicts just this item, or sends it round again if it is in use.
bool TryEvict(Inventory& inventory, SlabClass& slab_class, Ref ref, Tick now,
              Inventory::Cause cause) ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_ENGINE_EVICTION_H_
