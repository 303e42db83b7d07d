// Empties a cache whose items go elsewhere, and gives its memory back to the system on the way.

#ifndef SLABCACHED_CACHE_DRAIN_H_
#define SLABCACHED_CACHE_DRAIN_H_

#include <cstddef>
#include <cstdint>
#include <vector>

#include "cache/cache.h"

namespace slabcached::cache {

// For one thread. Nothing else may use the cache, and no cache of its pool gets a page again.
class Drain {
 public:
  explicit Drain(Cache& cache);
  Drain(const Drain&) = delete;
  Drain& operator=(const Drain&) = delete;

  // Each visits live items, as a Cursor would, and removes them.
  void Take(Tick now, Key key, ItemVisitor visit);
  // Takes a few of the youngest items of the queue that is furthest behind. So each queue leaves
  // in its order, and all end together. False when none is left.
  bool Step(Tick now, ItemVisitor visit);
  // Gives back a few of the pages that the classes can well do without.
  void ReturnPages(Tick now);

 private:
  struct Queue {
    ClassId id;
    uint8_t place;
    size_t items;  // At the start.
    size_t left;
  };
  struct Class {
    ClassId id;
    size_t slack;  // Free chunks that it may keep.
  };

  Cache& cache_;
  Inventory& inventory_;
  std::vector<Queue> queues_;
  std::vector<Class> classes_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_DRAIN_H_
