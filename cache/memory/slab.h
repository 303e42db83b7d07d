#ifndef SLABCACHED_CACHE_MEMORY_SLAB_H_
#define SLABCACHED_CACHE_MEMORY_SLAB_H_

#include <cstddef>
#include <cstdint>
#include <vector>

#include "cache/memory/item.h"
#include "cache/memory/page_pool.h"
#include "cache/types.h"

namespace slabcached::cache {

// The pages of one slab class, cut into equal chunks. Each page has a free list of its own, so that
// taking a page out of use costs nothing for the free chunks on it. Not thread-safe.
class Slab {
 public:
  Slab(PagePool& pool, ClassId id) : pool_(pool), id_(id) {}

  // Only while it has no pages.
  void SetChunkSize(size_t chunk_size);

  void AddPage(PageId id);
  // Gives up every page, used or not.
  std::vector<PageId> Abandon();
  // A chunk to be Reset, or kNoRef if there is no room.
  Ref Take();
  void Free(Ref ref);

  // A draining page gives out no chunks. It leaves once it is empty, or goes back into use.
  void StartDraining(PageId id);
  void StopDraining(PageId id);
  void RemoveDrained(PageId id);

  bool Holds(PageId id) const { return pool_.page(id).holder.load() == this; }
  const std::vector<PageId>& pages() const { return pages_; }
  // The pages that have room.
  const std::vector<PageId>& open_pages() const { return open_; }
  size_t chunk_size() const { return chunk_size_; }
  size_t chunks_per_page() const { return chunks_per_page_; }
  size_t used_chunks() const { return used_; }
  // Not counting a draining page's.
  size_t free_chunks() const { return free_; }
  bool has_spare_page() const { return free_ >= chunks_per_page_; }
  size_t uncarved_chunks() const { return uncarved_; }

  void CheckInvariants() const;

 private:
  void Open(PageId id);
  void Close(PageId id);

  PagePool& pool_;
  const ClassId id_;
  uint32_t chunk_size_ = 0;
  uint32_t chunks_per_page_ = 0;
  size_t used_ = 0;
  size_t free_ = 0;
  size_t uncarved_ = 0;
  std::vector<PageId> open_;
  std::vector<PageId> pages_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_MEMORY_SLAB_H_
