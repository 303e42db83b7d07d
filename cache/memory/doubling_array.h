#ifndef SLABCACHED_CACHE_MEMORY_DOUBLING_ARRAY_H_
#define SLABCACHED_CACHE_MEMORY_DOUBLING_ARRAY_H_

#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>

#include "cache/memory/mapping.h"

namespace slabcached::cache {

// An array of 32-bit words, zero at first, that doubles without moving: each doubling is a mapping
// of its own. None is unmapped before the array is destroyed, so a thread may read any index that
// was ever valid without a lock. One thread at a time calls Extend and Discard.
class DoublingArray {
 public:
  static constexpr int kFirstBits = 10;
  static constexpr size_t kFirstSize = size_t{1} << kFirstBits;
  static constexpr size_t kLargestSize = size_t{1} << 31;

  DoublingArray() { starts_[0] = first_.data(); }

  std::atomic<uint32_t>& operator[](size_t index) const {
    const size_t piece = PieceOf(index);
    return starts_[piece][piece == 0 ? index : index - (kFirstSize << (piece - 1))];
  }

  // Makes the indexes from `size`, a power of two, up to twice that valid. False if there is no
  // memory for them.
  bool Extend(size_t size) {
    if (size >= kLargestSize) return false;
    const size_t piece = PieceOf(size);
    if (starts_[piece] != nullptr) return true;
    std::optional<Mapping> mapping = Mapping::Allocate(size * sizeof(uint32_t));
    if (!mapping) return false;
    mapping->PreferHugePages();
    starts_[piece] = reinterpret_cast<std::atomic<uint32_t>*>(mapping->data());
    mappings_[piece] = *std::move(mapping);
    return true;
  }

  // Gives back the memory that Extend(size) added.
  void Discard(size_t size) { mappings_[PieceOf(size)].Discard(0, size * sizeof(uint32_t)); }

 private:
  static constexpr size_t kPieces = 32 - kFirstBits;

  static size_t PieceOf(size_t index) { return std::bit_width(index >> kFirstBits); }

  std::array<std::atomic<uint32_t>*, kPieces> starts_{};
  std::array<Mapping, kPieces> mappings_;
  std::array<std::atomic<uint32_t>, kFirstSize> first_{};
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_MEMORY_DOUBLING_ARRAY_H_
