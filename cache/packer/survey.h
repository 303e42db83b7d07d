#ifndef SLABCACHED_CACHE_PACKER_SURVEY_H_
#define SLABCACHED_CACHE_PACKER_SURVEY_H_

#include <array>
#include <cstddef>
#include <cstdint>

#include "absl/functional/function_ref.h"
#include "cache/compression/compressor.h"
#include "cache/engine/inventory.h"
#include "cache/packer/reformer.h"

namespace slabcached::cache {

// Values of very different sizes are seldom alike, and the few bytes of the small ones would count
// for nothing in a common dictionary. So each of these kinds may have its own.
inline constexpr size_t kKinds = 3;
constexpr size_t KindOf(size_t value_size) {
  return value_size < 256 ? 0 : value_size < 4096 ? 1 : 2;
}

// Samples the items that a cache holds, plain or packed. Not thread-safe.
class Survey {
 public:
  // Of the items of one kind whose values might compress.
  struct Population {
    double bytes = 0;  // If all were plain.
    double mean_prefix = 0;
    size_t classes = 0;  // That a good part of them would be in.
  };

  Survey(Inventory& inventory, Reformer& reformer, uint64_t seed)
      : inventory_(inventory), reformer_(reformer), random_(seed) {}

  // Looks at a few items of each class.
  std::array<Population, kKinds> Count(Tick now);
  // Collects about so many bytes of those values, half of them the latest written. Every eighth
  // goes to `test` instead of `training`.
  void Collect(size_t kind, const Population& population, size_t bytes, Tick now, Samples& training,
               Samples& test);

 private:
  // Visits the linked items in every `stride`th chunk of the class, under its lock.
  void VisitSome(SlabClass& slab_class, size_t stride, absl::FunctionRef<void(const Item&)> visit);
  size_t Below(size_t bound);

  Inventory& inventory_;
  Reformer& reformer_;
  uint64_t random_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_PACKER_SURVEY_H_
