#include "bench/random.h"

#include <algorithm>
#include <cmath>
#include <cstring>

#include "base/check.h"

namespace slabcached::bench {

Noise::Noise(size_t largest) : bytes_((largest + (16 << 20)) / 8 * 8, '\0') {
  Random random(0);
  for (size_t at = 0; at < bytes_.size(); at += 8) {
    const uint64_t word = random.Next();
    std::memcpy(&bytes_[at], &word, sizeof(word));
  }
}

Zipf::Zipf(uint64_t n, double alpha) {
  SLAB_CHECK(n > 0);
  double total_weight = 0;
  for (uint64_t start = 0; start < n;) {
    const uint64_t width = std::clamp<uint64_t>(start / 128, 1, n - start);
    const double middle = static_cast<double>(start) + static_cast<double>(width + 1) / 2;
    const double weight = static_cast<double>(width) * std::pow(middle, -alpha);
    bands_.push_back({start, width, weight, static_cast<uint32_t>(bands_.size())});
    total_weight += weight;
    start += width;
  }
  PairBands(total_weight);
}

// Tops up each band that is lighter than the mean from one that is heavier.
void Zipf::PairBands(double total_weight) {
  std::vector<uint32_t> light;
  std::vector<uint32_t> heavy;
  for (Band& band : bands_) {
    band.keep *= static_cast<double>(bands_.size()) / total_weight;
    (band.keep < 1 ? light : heavy).push_back(band.alias);
  }
  while (!light.empty() && !heavy.empty()) {
    Band& taker = bands_[light.back()];
    light.pop_back();
    taker.alias = heavy.back();
    Band& giver = bands_[taker.alias];
    giver.keep -= 1 - taker.keep;
    if (giver.keep < 1) {
      light.push_back(heavy.back());
      heavy.pop_back();
    }
  }
}

}  // namespace slabcached::bench
