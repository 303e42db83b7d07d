#ifndef SLABCACHED_CACHE_MEMORY_PAGE_POOL_H_
#define SLABCACHED_CACHE_MEMORY_PAGE_POOL_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "base/mutex.h"
#include "cache/memory/item.h"
#include "cache/memory/mapping.h"
#include "cache/memory/write_clock.h"
#include "cache/types.h"

namespace slabcached::cache {

class Slab;

// A page's bookkeeping, guarded by the lock of the class that holds it.
struct Page {
  uint32_t used;    // Chunks that are not free.
  uint32_t carved;  // Slots that have ever been used; the rest are untouched.
  Ref first_free;
  uint32_t index;       // In its Slab's list of pages.
  uint32_t open_index;  // In its Slab's list of pages with room, if it is there.
  bool draining;
  // These two need no lock.
  std::atomic<Tick> earliest_expiry;  // No item on it expires sooner.
  std::atomic<const Slab*> holder;
};

// The memory of all caches: one mapping cut into equal pages, under a strict limit. It also turns
// references into addresses. Safe from any thread.
class PagePool {
 public:
  static constexpr size_t kSmallestPage = size_t{16} << 10;
  static constexpr size_t kLargestPage = size_t{16} << 20;
  // What a Ref can name, since each chunk is larger than its 32-byte header.
  static constexpr uint64_t kLargestMemory = uint64_t{kItemHeaderSize} << 32;

  static absl::Status Validate(uint64_t memory, size_t page_size);
  static absl::StatusOr<std::unique_ptr<PagePool>> Create(uint64_t memory, size_t page_size);

  // A lower limit takes nothing away: pages are refused until enough have been given back, and
  // those whose id is past the limit return to the system as they are.
  absl::Status SetMemory(uint64_t memory);

  std::optional<PageId> Take();
  // For swapping with a page past the limit, so it may exceed the count by that one.
  std::optional<PageId> TakeReplacement();
  void Give(PageId page);
  // Lets the system have the memory of a page that holds nothing, until it is next written.
  void Discard(PageId page) { memory_.Discard(size_t{page} << page_bits_, page_size()); }

  size_t page_size() const { return size_t{1} << page_bits_; }
  size_t total_pages() const { return limit_.load(std::memory_order_relaxed); }
  size_t used_pages() const { return used_.load(std::memory_order_relaxed); }
  bool has_room() const { return used_pages() < total_pages(); }
  // How many of the used pages have an id past the limit.
  size_t pages_past_limit() const;

  WriteClock& clock() { return clock_; }
  const WriteClock& clock() const { return clock_; }

  // Notes which class a page's holder has cut it for.
  void Format(PageId page, ClassId id, size_t chunk_size) {
    formats_[page].store(uint32_t{id} << kClassShift | chunk_size, std::memory_order_relaxed);
  }

  // Slots count from 1 in a Ref, so that 0 is no chunk.
  Ref MakeRef(PageId page, uint32_t slot) const { return (page << slot_bits_) + slot + 1; }
  PageId PageOf(Ref ref) const { return ref >> slot_bits_; }
  ClassId ClassOf(Ref ref) const { return FormatOf(ref) >> kClassShift; }
  size_t ChunkSizeOf(Ref ref) const { return FormatOf(ref) & ((1U << kClassShift) - 1); }
  Item& At(Ref ref) const { return *reinterpret_cast<Item*>(AddressOf(ref)); }
  Page& page(PageId page) const { return pages_[page]; }

  // `ref` may be out of date, or garbage.
  void Prefetch(Ref ref, size_t lines) const {
    if (!MayName(ref)) return;
    for (size_t line = 0; line < lines; ++line) {
      __builtin_prefetch(reinterpret_cast<const void*>(AddressOf(ref) + line * 64));
    }
  }
  // The first `bytes` of the chunk that a ref read without a lock seems to name, if they are at
  // least safe to read.
  const Item* Peek(Ref ref, size_t bytes) const {
    if (!MayName(ref)) return nullptr;
    const uintptr_t address = AddressOf(ref);
    const uintptr_t end = base_ + (touched_.load(std::memory_order_relaxed) << page_bits_);
    return address + bytes <= end ? reinterpret_cast<const Item*>(address) : nullptr;
  }

 private:
  static constexpr int kClassShift = 24;

  PagePool(Mapping memory, Mapping formats, Mapping pages, size_t page_size);

  bool MayName(Ref ref) const {
    return ref != kNoRef && PageOf(ref) < touched_.load(std::memory_order_relaxed);
  }
  uint32_t FormatOf(Ref ref) const { return formats_[PageOf(ref)].load(std::memory_order_relaxed); }
  uintptr_t AddressOf(Ref ref) const {
    const size_t slot = (ref - 1) & ((1U << slot_bits_) - 1);
    return base_ + (size_t{PageOf(ref)} << page_bits_) + slot * ChunkSizeOf(ref);
  }
  std::optional<PageId> TakeLocked() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Mapping memory_;
  Mapping format_memory_;
  Mapping page_memory_;
  const uintptr_t base_;
  const int page_bits_;
  const int slot_bits_;
  // Apart from the Pages, so that the table that every look-up reads stays small.
  std::atomic<uint32_t>* const formats_;
  Page* const pages_;
  // Pages from here on have never been handed out.
  std::atomic<size_t> touched_{0};
  std::atomic<size_t> limit_{0};
  std::atomic<size_t> used_{0};

  WriteClock clock_;

  mutable base::Mutex mutex_;
  std::vector<PageId> free_ ABSL_GUARDED_BY(mutex_);
  std::vector<PageId> free_past_limit_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_MEMORY_PAGE_POOL_H_
