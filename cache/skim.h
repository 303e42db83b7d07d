// Finds the items that have been used, by reading the pages in their order. That is many times as
// quick as a Cursor, but an item that moves meanwhile may be missed, or found twice.

#ifndef SLABCACHED_CACHE_SKIM_H_
#define SLABCACHED_CACHE_SKIM_H_

#include <cstdint>
#include <vector>

#include "cache/cache.h"

namespace slabcached::cache {

enum class Use : uint8_t { kOften, kOnce, kNever };

constexpr Use UseOf(bool active, Segment segment, bool fetched) {
  return active || segment == Segment::kWarm ? Use::kOften : fetched ? Use::kOnce : Use::kNever;
}

// For one thread at a time. The cache must outlive it.
class Skim {
 public:
  Skim(Cache& cache, Use use) : cache_(cache), use_(use) {}

  // Looks at a few chunks, and visits those of their items that have had this use, as a Cursor
  // would. False when there is none left.
  bool Step(Tick now, ItemVisitor visit);

 private:
  Cache& cache_;
  const Use use_;
  ClassId id_ = kPoolClass;
  std::vector<PageId> pages_;  // Of that class, yet to be read.
  uint32_t slot_ = 0;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_SKIM_H_
