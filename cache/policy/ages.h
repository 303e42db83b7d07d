// What a cache and its rebalancer tell each other: how keys of each age fare, and how long to keep
// them.

#ifndef SLABCACHED_CACHE_POLICY_AGES_H_
#define SLABCACHED_CACHE_POLICY_AGES_H_

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "cache/memory/item.h"
#include "cache/types.h"

namespace slabcached::cache {

// Time since a key was last used, on the WriteClock: in bytes written to the pool meanwhile.
using Age = double;

// Ages are counted in bands, four to each doubling.
using AgeBand = uint8_t;
inline constexpr int kAgeUnitBits = 10;
constexpr AgeBand BandOf(uint64_t age) {
  const int shift = std::bit_width(age >> (kAgeUnitBits + 3));
  return shift * 4 + (age >> (kAgeUnitBits + shift));
}
constexpr Age BandStart(size_t band) {
  const size_t shift = band < 8 ? 0 : band / 4 - 1;
  return static_cast<Age>((band - shift * 4) << (kAgeUnitBits + shift));
}

// No queue's horizon is further than these multiples from that of a plain LRU.
inline constexpr double kShortestHorizon = 1.0 / 64;
inline constexpr double kLongestHorizon = 128;

// The keys of one queue and band of ages, as they would be if nothing were ever evicted. Estimated
// from a sample.
struct AgeCount {
  ClassId id = kPoolClass;
  Place queue = Place::kHot;
  AgeBand band = 0;
  // Those that are of this age now, and the samples behind that.
  float bytes = 0;
  float samples = 0;
  // Those that were wanted at this age since the last count, and the samples behind that.
  float hits = 0;
  float hit_samples = 0;

  uint32_t order() const { return uint32_t{id} << 16 | static_cast<uint32_t>(queue) << 8 | band; }
};

// How long a class keeps unused items, in multiples of a plain LRU's horizon.
struct Horizons {
  struct Queue {
    float horizon = 1;
    // How long an item has typically been idle when it enters. The item itself knows that only to
    // the second, which is too coarse for a cache that turns over in a few.
    float head_start = 0;
  };

  Queue& operator[](Place queue) { return queues[static_cast<size_t>(queue)]; }
  const Queue& operator[](Place queue) const { return queues[static_cast<size_t>(queue)]; }

  std::array<Queue, kQueues> queues{};
  // The share of the class in which items that were used often have the benefit of the doubt.
  float favoured_share = 0.5;
};

// The most that one small class keeps whatever its items' ages, of a tenant that may hold `room`
// bytes. memcached leaves each class two pages of 1 MiB.
constexpr size_t LargestFloorBytes(size_t room) {
  return std::min(std::max(size_t{2} << 20, room / 32), room / 16);
}

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_POLICY_AGES_H_
