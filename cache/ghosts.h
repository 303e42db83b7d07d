#ifndef SLABCACHED_CACHE_GHOSTS_H_
#define SLABCACHED_CACHE_GHOSTS_H_

#include <cstdint>

#include "cache/types.h"

namespace slabcached::cache {

// A sampled miss that `distance` more bytes in a class would have turned into a hit.
struct FarHit {
  ClassId id = kPoolClass;
  uint64_t distance = 0;
  double weight = 1;  // How many misses it stands for.
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_GHOSTS_H_
