#ifndef SLABCACHED_CACHE_EVICTION_H_
#define SLABCACHED_CACHE_EVICTION_H_

#include "cache/item_store.h"

namespace slabcached::cache {

// Evicts the class's coldest item that is not in use. False if there is none near the tail.
bool EvictOne(ItemStore& store, SlabClass& slab_class, Tick now, ItemStore::Cause cause)
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_EVICTION_H_
