#ifndef SLABCACHED_CACHE_ENGINE_SLAB_CLASS_H_
#define SLABCACHED_CACHE_ENGINE_SLAB_CLASS_H_

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "base/mutex.h"
#include "cache/memory/page_pool.h"
#include "cache/memory/slab.h"
#include "cache/policy/lru.h"
#include "cache/stats.h"
#include "cache/types.h"

namespace slabcached::cache {

// One size of chunk in one cache: its pages, its LRU and its counts, under one lock.
struct alignas(64) SlabClass {
  SlabClass(PagePool& pool, ClassId class_id)
      : id(class_id), slab(pool, class_id), lru(pool, events) {}

  std::vector<PageId> Pages() {
    base::SpinGuard guard(lock);
    return slab.pages();
  }
  bool HasSparePage() {
    base::SpinGuard guard(lock);
    return slab.has_spare_page();
  }
  // What its items need, headers included.
  size_t ItemBytes() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock) {
    return std::max<int64_t>(item_bytes + resized_bytes.load(std::memory_order_relaxed), 0);
  }

  base::SpinLock lock;
  const ClassId id;
  // Items linked less items unlinked that the hash table has not been told of.
  int32_t unreported_items ABSL_GUARDED_BY(lock) = 0;
  Counts<ClassEvent> events ABSL_GUARDED_BY(lock);
  Slab slab ABSL_GUARDED_BY(lock);
  SegmentedLru lru ABSL_GUARDED_BY(lock);

  // Two counts, since overwriting in place takes no class lock.
  int64_t item_bytes ABSL_GUARDED_BY(lock) = 0;
  std::atomic<int64_t> resized_bytes{0};
  uint64_t inserted_bytes ABSL_GUARDED_BY(lock) = 0;
  // Written, and not yet on the pool's clock, which all classes share.
  size_t unclocked_bytes ABSL_GUARDED_BY(lock) = 0;
  uint64_t written_bytes ABSL_GUARDED_BY(lock) = 0;  // That are on it.
  // What its items have taken of larger classes while it had no page.
  size_t borrowed_bytes ABSL_GUARDED_BY(lock) = 0;
  // When it last evicted or was granted a page.
  std::optional<Tick> last_pressure ABSL_GUARDED_BY(lock);
  uint64_t granted_at ABSL_GUARDED_BY(lock) = 0;  // On the WriteClock.
  // When a writer last slept for memory and got none.
  std::atomic<Tick> waited_in_vain_at{kNever};
  uint32_t last_evicted_idle_seconds ABSL_GUARDED_BY(lock) = 0;

  // What decides whether it gives or takes pages.
  double worth ABSL_GUARDED_BY(lock) = 0;
  size_t floor_pages ABSL_GUARDED_BY(lock) = 0;
  float last_evicted_overdue ABSL_GUARDED_BY(lock) = 0;
  uint64_t evicted_bytes ABSL_GUARDED_BY(lock) = 0;
  // Its writers found no page to be had, and look again once it has evicted this much, or comes to
  // items that are less overdue than this.
  uint64_t look_again_at ABSL_GUARDED_BY(lock) = 0;
  float look_again_below ABSL_GUARDED_BY(lock) = 0;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_ENGINE_SLAB_CLASS_H_
