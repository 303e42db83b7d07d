// Seeded randomness for benchmarks, quick enough to draw millions of keys a second. The same seed
// gives the same numbers on every platform, which <random>'s distributions do not promise.

#ifndef SLABCACHED_BENCH_RANDOM_H_
#define SLABCACHED_BENCH_RANDOM_H_

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace slabcached::bench {

// SplitMix64's finaliser: one to one, and every input bit reaches every output bit.
constexpr uint64_t Mix(uint64_t x) {
  x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9;
  x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
  return x ^ (x >> 31);
}

class Random {
 public:
  explicit Random(uint64_t seed) : state_(Mix(seed)) {}

  uint64_t Next() { return Mix(state_ += 0x9e3779b97f4a7c15); }
  // In [0, bound).
  uint64_t Below(uint64_t bound) { return (static_cast<__uint128_t>(Next()) * bound) >> 64; }
  // In [0, 1).
  double Fraction() { return static_cast<double>(Next() >> 11) * 0x1p-53; }
  bool Chance(double probability) { return Fraction() < probability; }

 private:
  uint64_t state_;
};

// Values that neither compress nor repeat: each is cut from another place of some random bytes.
class Noise {
 public:
  // For values of up to `largest` bytes.
  explicit Noise(size_t largest);

  std::string_view Cut(Random& random, size_t size) const {
    return {bytes_.data() + random.Below(bytes_.size() - size), size};
  }

 private:
  std::string bytes_;
};

// Draws ranks in [0, n), rank r in proportion to (r + 1)^-alpha; alpha 0 is uniform. Neighbouring
// ranks that are within about 1% of each other share a probability, so that a draw takes constant
// time and the table stays small for any n. Safe from any thread.
class Zipf {
 public:
  Zipf(uint64_t n, double alpha);

  uint64_t Draw(Random& random) const {
    const Band& first = bands_[random.Below(bands_.size())];
    const Band& band = random.Chance(first.keep) ? first : bands_[first.alias];
    return band.start + random.Below(band.width);
  }

 private:
  // A run of ranks, and its column in Walker's alias method.
  struct Band {
    uint64_t start = 0;
    uint64_t width = 0;
    double keep = 0;
    uint32_t alias = 0;
  };

  void PairBands(double total_weight);

  std::vector<Band> bands_;
};

}  // namespace slabcached::bench

#endif  // SLABCACHED_BENCH_RANDOM_H_
