#ifndef SLABCACHED_BASE_RANDOM_H_
#define SLABCACHED_BASE_RANDOM_H_

#include <cstdint>
#include <random>

namespace slabcached::base {

// From the system, for seeds and for ids that no other process gives. It is slow.
inline uint64_t RandomWord() {
  std::random_device device;
  return uint64_t{device()} << 32 | device();
}

}  // namespace slabcached::base

#endif  // SLABCACHED_BASE_RANDOM_H_
