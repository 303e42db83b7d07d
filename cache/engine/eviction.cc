#include "cache/engine/eviction.h"

namespace slabcached::cache {

namespace {

// An eviction reads an item, then its bucket and ghost, then the bucket's chain. Each of those
// loads is started here for a later victim, two evictions before the next one needs it.
void PrefetchVictims(Inventory& inventory, Ref victim) {
  constexpr int kChainAhead = 2;
  constexpr int kBucketAhead = 4;
  constexpr int kItemAhead = 5;
  const PagePool& pool = inventory.pool();
  const HashTable& table = inventory.table();
  for (int ahead = 1; ahead <= kItemAhead; ++ahead) {
    victim = pool.At(victim).prev;
    if (victim == kNoRef) return;
    if (ahead == kChainAhead) table.PrefetchChain(table.Hash(pool.At(victim).key()).hash);
    if (ahead == kBucketAhead) {
      const uint64_t hash = table.Hash(pool.At(victim).key()).hash;
      table.PrefetchBucket(hash);
      inventory.near_ghosts().Prefetch(hash);
    }
  }
  // All of it, since the next new item will be written there.
  pool.Prefetch(victim, 3);
}

}  // namespace

bool EvictOne(Inventory& inventory, SlabClass& slab_class, Tick now, Inventory::Cause cause) {
  constexpr int kCandidates = 16;
  for (int i = 0; i < kCandidates; ++i) {
    const Ref ref = slab_class.lru.Coldest(inventory.policy());
    if (ref == kNoRef) return false;
    PrefetchVictims(inventory, ref);
    if (inventory.TryDrop(slab_class, ref, now, cause)) return true;
    const bool pinned = inventory.pool().At(ref).pins() != 0;
    slab_class.events[ClassEvent::kTailPinned] += pinned;
    slab_class.lru.Requeue(ref, Place::kCold);
  }
  return false;
}

}  // namespace slabcached::cache
