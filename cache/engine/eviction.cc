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
      inventory.ghosts().Prefetch(hash);
    }
  }
  // All of it, since the next new item will be written there.
  pool.Prefetch(victim, 3);
}

}  // namespace

bool TryEvict(Inventory& inventory, SlabClass& slab_class, Ref ref, Tick now,
              Inventory::Cause cause) {
  PrefetchVictims(inventory, ref);
  if (inventory.TryDrop(slab_class, ref, now, cause)) return true;
  const Item& item = inventory.pool().At(ref);
  slab_class.events[ClassEvent::kTailPinned] += item.pins() != 0;
  slab_class.lru.Requeue(ref, item.place());
  return false;
}

bool Evict(Inventory& inventory, SlabClass& slab_class, SegmentedLru::Victim victim, Tick now,
           Inventory::Cause cause) {
  constexpr int kCandidates = 16;
  for (int i = 0; i < kCandidates && victim.ref != kNoRef; ++i) {
    if (TryEvict(inventory, slab_class, victim.ref, now, cause)) return true;
    victim = slab_class.lru.Coldest(inventory.Terms(now));
  }
  return false;
}

bool EvictOne(Inventory& inventory, SlabClass& slab_class, Tick now, Inventory::Cause cause) {
  return Evict(inventory, slab_class, slab_class.lru.Coldest(inventory.Terms(now)), now, cause);
}

}  // namespace slabcached::cache
