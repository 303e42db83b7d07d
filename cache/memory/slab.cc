#include "cache/memory/slab.h"

#include <utility>

#include "base/check.h"

namespace slabcached::cache {

void Slab::SetChunkSize(size_t chunk_size) {
  SLAB_CHECK(pages_.empty());
  chunk_size_ = chunk_size;
  chunks_per_page_ = pool_.page_size() / chunk_size;
}

void Slab::AddPage(PageId id) {
  pool_.Format(id, id_, chunk_size_);
  Page& page = pool_.page(id);
  page.used = 0;
  page.carved = 0;
  page.first_free = kNoRef;
  page.index = pages_.size();
  page.earliest_expiry.store(kNever, std::memory_order_relaxed);
  page.holder = this;
  pages_.push_back(id);
  // So that freeing a chunk never allocates.
  open_.reserve(pages_.capacity());
  uncarved_ += chunks_per_page_;
  StopDraining(id);
}

std::vector<PageId> Slab::Abandon() {
  for (const PageId id : pages_) pool_.page(id).holder = nullptr;
  open_.clear();
  used_ = free_ = uncarved_ = 0;
  return std::exchange(pages_, {});
}

Ref Slab::Take() {
  if (open_.empty()) return kNoRef;
  const PageId id = open_.back();
  Page& page = pool_.page(id);
  Ref ref = page.first_free;
  if (ref != kNoRef) {
    page.first_free = pool_.At(ref).next;
  } else {
    ref = pool_.MakeRef(id, page.carved++);
    --uncarved_;
  }
  ++used_;
  --free_;
  if (++page.used == chunks_per_page_) open_.pop_back();
  return ref;
}

void Slab::Free(Ref ref) {
  const PageId id = pool_.PageOf(ref);
  Page& page = pool_.page(id);
  Item& chunk = pool_.At(ref);
  chunk.Reset(Place::kFree);
  chunk.next = page.first_free;
  page.first_free = ref;
  --used_;
  --page.used;
  if (page.draining) return;
  ++free_;
  if (page.used + 1 == chunks_per_page_) Open(id);
}

void Slab::StartDraining(PageId id) {
  Page& page = pool_.page(id);
  page.draining = true;
  free_ -= chunks_per_page_ - page.used;
  if (page.used < chunks_per_page_) Close(id);
}

void Slab::StopDraining(PageId id) {
  Page& page = pool_.page(id);
  page.draining = false;
  free_ += chunks_per_page_ - page.used;
  if (page.used < chunks_per_page_) Open(id);
}

void Slab::RemoveDrained(PageId id) {
  Page& page = pool_.page(id);
  SLAB_CHECK(page.draining && page.used == 0);
  page.holder = nullptr;
  uncarved_ -= chunks_per_page_ - page.carved;
  pool_.page(pages_.back()).index = page.index;
  pages_[page.index] = pages_.back();
  pages_.pop_back();
}

void Slab::Open(PageId id) {
  pool_.page(id).open_index = open_.size();
  open_.push_back(id);
}

void Slab::Close(PageId id) {
  const uint32_t index = pool_.page(id).open_index;
  pool_.page(open_.back()).open_index = index;
  open_[index] = open_.back();
  open_.pop_back();
}

void Slab::CheckInvariants() const {
  size_t used = 0;
  size_t open = 0;
  size_t uncarved = 0;
  for (const PageId id : pages_) {
    const Page& page = pool_.page(id);
    SLAB_CHECK(pages_[page.index] == id && !page.draining);
    SLAB_CHECK(pool_.ClassOf(pool_.MakeRef(id, 0)) == id_);
    size_t free = 0;
    for (Ref ref = page.first_free; ref != kNoRef; ref = pool_.At(ref).next, ++free) {
      SLAB_CHECK(pool_.PageOf(ref) == id && pool_.At(ref).place() == Place::kFree);
    }
    SLAB_CHECK(page.used + free == page.carved);
    if (page.used < chunks_per_page_) {
      SLAB_CHECK(open_[page.open_index] == id);
      ++open;
    }
    used += page.used;
    uncarved += chunks_per_page_ - page.carved;
  }
  SLAB_CHECK(used == used_ && open == open_.size() && uncarved == uncarved_);
  SLAB_CHECK(used_ + free_ == pages_.size() * chunks_per_page_);
}

}  // namespace slabcached::cache
