#ifndef SLABCACHED_CACHE_ENGINE_CLASS_TABLE_H_
#define SLABCACHED_CACHE_ENGINE_CLASS_TABLE_H_

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "base/mutex.h"
#include "cache/engine/slab_class.h"
#include "cache/memory/page_pool.h"
#include "cache/options.h"
#include "cache/types.h"

namespace slabcached::cache {

// The chunk sizes that -n and -f give, ascending. Where the factor is too small to reach the
// largest chunk within the class ids, the last sizes double.
std::vector<uint32_t> ChunkSizes(const CacheOptions& options, size_t page_size);

// A cache's slab classes, and which one suits a size. Ids from 1 are the fixed classes by size; the
// ids between them and kChainClass go to learned classes. Safe from any thread. Look-ups take no
// lock, so while classes change one may name a class that no longer suits: check under its lock.
class ClassTable {
 public:
  ClassTable(const CacheOptions& options, PagePool& pool);
  ~ClassTable();

  // The class with the smallest chunk that holds `size` bytes, or kChainClass.
  ClassId For(size_t size) const {
    if (size > largest_chunk_) return kChainClass;
    ClassId id = first_in_band_[Band(size)].load(std::memory_order_relaxed);
    while (id != kChainClass && chunk_size(id) < size) id = next_larger(id);
    return id;
  }
  // kChainClass after the largest.
  ClassId next_larger(ClassId id) const { return next_larger_[id].load(std::memory_order_relaxed); }
  // 0 for an unused id.
  size_t chunk_size(ClassId id) const { return chunk_sizes_[id].load(std::memory_order_relaxed); }
  size_t smallest_chunk() const { return chunk_size(1); }
  size_t largest_chunk() const { return largest_chunk_; }

  bool learned(ClassId id) const { return id > fixed_classes_ && id != kChainClass; }
  // Whether new items go to it.
  bool listed(ClassId id) const { return id < kClassIds && (listed_ & ClassBit(id)) != 0; }

  // A class is made when it is first needed, and then lasts as long as the table.
  SlabClass* Find(ClassId id) const { return classes_[id].load(std::memory_order_acquire); }
  SlabClass& Get(ClassId id) {
    SlabClass* const found = Find(id);
    return found != nullptr ? *found : Make(id);
  }
  // Those made so far, by id.
  std::vector<SlabClass*> All() const;

  // Classes that suit stubs may be learned from now on, though -n asks for larger chunks.
  void LearnSmallerThanUsual() { learns_smaller_ = true; }
  size_t smallest_learned() const {
    constexpr size_t kSmallestStubChunk = 48;
    return learns_smaller_ ? std::min(kSmallestStubChunk, smallest_chunk()) : smallest_chunk();
  }
  // Adds a learned class. kPoolClass if the size is taken or out of range, or no id is free.
  ClassId Learn(size_t size);
  // New items no longer go to this learned class. Its id is free again once it has no pages.
  void Unlist(ClassId id);

 private:
  // Four bands to each doubling of size, so that For takes a step or two.
  static constexpr size_t kBands = 4 * 21;
  static size_t Band(size_t size) {
    const size_t shift = std::bit_width(size >> 3);
    return shift * 4 + (size >> shift);
  }

  SlabClass& Make(ClassId id);
  bool TryAssign(ClassId id, size_t size) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Relink() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  PagePool& pool_;
  size_t largest_chunk_ = 0;
  ClassId fixed_classes_ = 0;
  std::atomic<bool> learns_smaller_{false};
  std::atomic<uint64_t> listed_{0};
  std::array<std::atomic<ClassId>, kBands> first_in_band_{};
  std::array<std::atomic<ClassId>, kClassIds> next_larger_{};
  std::array<std::atomic<uint32_t>, kClassIds> chunk_sizes_{};
  std::array<std::atomic<SlabClass*>, kClassIds> classes_{};
  base::Mutex mutex_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_ENGINE_CLASS_TABLE_H_
