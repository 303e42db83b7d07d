// Counts values in buckets under 1% wide, so that percentiles take constant memory.

#ifndef SLABCACHED_BENCH_LOAD_HISTOGRAM_H_
#define SLABCACHED_BENCH_LOAD_HISTOGRAM_H_

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace slabcached::bench {

class Histogram {
 public:
  void Add(uint64_t value) {
    const int shift = std::max(static_cast<int>(std::bit_width(value)) - kBits - 1, 0);
    ++counts_[(static_cast<size_t>(shift) << kBits) + (value >> shift)];
    ++total_;
  }

  // The top of the bucket that this fraction of the values is in or below; 0 if there are none.
  uint64_t Percentile(double fraction) const {
    const auto rank = static_cast<uint64_t>(std::ceil(fraction * static_cast<double>(total_)));
    size_t bucket = 0;
    for (uint64_t seen = counts_[0]; seen < rank;) seen += counts_[++bucket];
    const size_t shift = std::max<size_t>(bucket >> kBits, 1) - 1;
    return ((bucket - (shift << kBits) + 1) << shift) - 1;
  }

 private:
  static constexpr int kBits = 7;  // Each power of two has 128 buckets.

  std::vector<uint64_t> counts_ = std::vector<uint64_t>(size_t{64} << kBits);
  uint64_t total_ = 0;
};

}  // namespace slabcached::bench

#endif  // SLABCACHED_BENCH_LOAD_HISTOGRAM_H_
