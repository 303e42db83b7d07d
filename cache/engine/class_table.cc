#include "cache/engine/class_table.h"

#include <algorithm>
#include <memory>

namespace slabcached::cache {

namespace {

constexpr size_t kMostFixedClasses = kChainClass - 1;
// Room for a header, the longest key and every optional field, with some value.
constexpr size_t kLeastLargestChunk = 512;

size_t RoundUpTo8(size_t size) { return (size + 7) / 8 * 8; }

size_t LargestChunk(const CacheOptions& options, size_t page_size) {
  const size_t most = std::min(page_size / 2, Item::kLargestChunk);
  if (options.largest_chunk == 0) return most;
  return std::clamp(RoundUpTo8(options.largest_chunk), kLeastLargestChunk, most);
}

// A chain wastes half a chunk on average, and costs a reply one piece for each.
size_t ChainChunk(size_t largest_chunk) {
  return std::min(largest_chunk, std::clamp<size_t>(largest_chunk / 64 * 8, 2048, 16384));
}

}  // namespace

std::vector<uint32_t> ChunkSizes(const CacheOptions& options, size_t page_size) {
  const size_t largest = LargestChunk(options, page_size);
  std::vector<uint32_t> sizes;
  size_t size = RoundUpTo8(kItemHeaderSize + std::clamp<size_t>(options.min_payload, 1, largest));
  while (sizes.size() + 1 < kMostFixedClasses &&
         static_cast<double>(size) * options.growth_factor < static_cast<double>(largest)) {
    sizes.push_back(size);
    const auto grown = static_cast<size_t>(static_cast<double>(size) * options.growth_factor);
    const size_t ids_left = kMostFixedClasses - sizes.size();
    size = RoundUpTo8(std::max({grown, size + 1, largest >> (ids_left - 1)}));
  }
  sizes.push_back(largest);
  return sizes;
}

ClassTable::ClassTable(const CacheOptions& options, PagePool& pool) : pool_(pool) {
  for (const uint32_t size : ChunkSizes(options, pool.page_size())) {
    chunk_sizes_[++fixed_classes_] = size;
    listed_ |= ClassBit(fixed_classes_);
    largest_chunk_ = size;
  }
  chunk_sizes_[kChainClass] = ChainChunk(largest_chunk_);
  listed_ |= ClassBit(kChainClass);
  base::MutexLock lock(mutex_);
  Relink();
}

ClassTable::~ClassTable() {
  for (const std::atomic<SlabClass*>& slab_class : classes_) delete slab_class.load();
}

SlabClass& ClassTable::Make(ClassId id) {
  auto made = std::make_unique<SlabClass>(pool_, id);
  {
    base::SpinGuard guard(made->lock);
    made->slab.SetChunkSize(chunk_size(id) != 0 ? chunk_size(id) : smallest_chunk());
  }
  SlabClass* other = nullptr;
  return classes_[id].compare_exchange_strong(other, made.get()) ? *made.release() : *other;
}

std::vector<SlabClass*> ClassTable::All() const {
  std::vector<SlabClass*> all;
  for (ClassId id = 1; id <= kChainClass; ++id) {
    if (SlabClass* const found = Find(id)) all.push_back(found);
  }
  return all;
}

ClassId ClassTable::Learn(size_t size) {
  base::MutexLock lock(mutex_);
  if (size % 8 != 0 || size < smallest_learned() || size > largest_chunk_ ||
      chunk_size(For(size)) == size) {
    return kPoolClass;
  }
  for (ClassId id = fixed_classes_ + 1; id < kChainClass; ++id) {
    if (listed(id) || !TryAssign(id, size)) continue;
    listed_ |= ClassBit(id);
    Relink();
    return id;
  }
  return kPoolClass;
}

bool ClassTable::TryAssign(ClassId id, size_t size) {
  SlabClass& slab_class = Get(id);
  base::SpinGuard guard(slab_class.lock);
  if (!slab_class.slab.pages().empty()) return false;
  slab_class.slab.SetChunkSize(size);
  // It was learned because its size is common, so it should not borrow.
  slab_class.borrowed_bytes = pool_.page_size();
  chunk_sizes_[id] = size;
  return true;
}

void ClassTable::Unlist(ClassId id) {
  base::MutexLock lock(mutex_);
  listed_ &= ~ClassBit(id);
  Relink();
}

void ClassTable::Relink() {
  std::vector<ClassId> by_size;
  for (ClassId id = 1; id < kChainClass; ++id) {
    if (listed(id)) by_size.push_back(id);
  }
  std::sort(by_size.begin(), by_size.end(),
            [this](ClassId a, ClassId b) { return chunk_size(a) < chunk_size(b); });
  // From the top down, so that a reader always finds a path upwards.
  ClassId larger = kChainClass;
  for (auto id = by_size.rbegin(); id != by_size.rend(); larger = *id++) next_larger_[*id] = larger;
  size_t band = 0;
  for (const ClassId id : by_size) {
    for (; band <= Band(chunk_size(id)); ++band) first_in_band_[band] = id;
  }
}

}  // namespace slabcached::cache
