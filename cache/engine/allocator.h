#ifndef SLABCACHED_CACHE_ENGINE_ALLOCATOR_H_
#define SLABCACHED_CACHE_ENGINE_ALLOCATOR_H_

#include <cstddef>
#include <optional>

#include "base/mutex.h"
#include "cache/engine/inventory.h"
#include "cache/memory/page_source.h"

namespace slabcached::cache {

// Finds memory for new items. It tries the class's free chunks, the pool, a dead item, an eviction
// in the class, and then a page from another class or cache. Safe from any thread that holds none
// of the cache's locks.
class Allocator {
 public:
  enum class Effort : bool { kFreeMemoryOnly, kMakeRoom };

  Allocator(Inventory& inventory, PageDonor& own_pages)
      : inventory_(inventory), own_pages_(own_pages) {}

  // A loose item with room for `size` bytes, chained if need be, or kNoRef.
  Ref Allocate(Tick now, size_t size, Effort effort = Effort::kMakeRoom);
  // Whether Allocate could have returned this loose item for `size`.
  bool Suits(Ref ref, size_t size) const;

 private:
  size_t PartsFor(size_t size) const;
  Ref AllocateChunk(Tick now, size_t size, Effort effort);
  Ref AllocateChain(Tick now, size_t size, Effort effort);
  // Takes a chunk by any means inside the class, which is the caller's to Reset.
  Ref Take(SlabClass& slab_class, Tick now, Effort effort)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  Ref TakeLoose(SlabClass& slab_class, size_t size, Tick now, Effort effort);
  bool ReclaimDead(SlabClass& slab_class, Tick now, bool search)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  // The nearest class above `id` that has pages and chunks of at most `largest` bytes.
  SlabClass* Lender(ClassId id, size_t largest);
  bool AddReclaimedPage(SlabClass& slab_class, Tick now, bool last_resort);
  // After this many failed attempts: takes back pins, or else waits a little.
  void PrepareRetry(SlabClass& slab_class, Tick now, int attempts);
  bool AddPage(SlabClass& slab_class, Tick now, std::optional<PageId> page);
  // After this many failed attempts, whether to stop trying.
  bool GivesUp(SlabClass& slab_class, Tick now, int attempts);
  void CountFailure(SlabClass& slab_class);

  Inventory& inventory_;
  PageDonor& own_pages_;
  // Chains are built one at a time, or several half-built ones could starve each other.
  base::Mutex chain_mutex_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_ENGINE_ALLOCATOR_H_
