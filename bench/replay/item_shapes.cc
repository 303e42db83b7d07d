#include "bench/replay/item_shapes.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "bench/random.h"

namespace slabcached::bench::replay {
namespace {

constexpr size_t kSizeDraws = 4096;
constexpr size_t kTtlDraws = 256;

// The middle of the i-th of `count` equal parts of [0, 1].
double Quantile(size_t i, size_t count) {
  return (static_cast<double>(i) + 0.5) / static_cast<double>(count);
}

std::vector<double> LogUniform(double least, double most) {
  std::vector<double> sizes(kSizeDraws);
  for (size_t i = 0; i < kSizeDraws; ++i) {
    sizes[i] = least * std::pow(most / least, Quantile(i, kSizeDraws));
  }
  return sizes;
}

// By the Box-Muller transform, scaled to have exactly this mean.
std::vector<double> LogNormal(double mean, double sigma) {
  Random random(1);
  std::vector<double> sizes(kSizeDraws);
  for (size_t i = 0; i < kSizeDraws; ++i) {
    const double radius = std::sqrt(-2 * std::log(Quantile(i, kSizeDraws)));
    sizes[i] = std::exp(sigma * radius * std::cos(2 * std::numbers::pi * random.Fraction()));
  }
  const double scale = mean * kSizeDraws / std::accumulate(sizes.begin(), sizes.end(), 0.0);
  for (double& size : sizes) size *= scale;
  return sizes;
}

std::vector<double> DrawSizes(const Traffic& traffic) {
  if (traffic.value_size_max != 0) {
    return LogUniform(std::max<uint32_t>(traffic.value_size, 1), traffic.value_size_max);
  }
  if (traffic.value_spread != 0) return LogNormal(traffic.value_size, traffic.value_spread);
  return {static_cast<double>(traffic.value_size)};
}

}  // namespace

ItemShapes::ItemShapes(const Traffic& traffic) {
  for (const double size : DrawSizes(traffic)) {
    sizes_.push_back(std::lround(std::min<double>(size, kLargestValue)));
  }
  double total = 0;
  for (const TtlShare& ttl : traffic.ttls) total += ttl.share;
  double so_far = 0;
  for (const TtlShare& ttl : traffic.ttls) {
    so_far += ttl.share;
    ttls_.resize(std::lround(so_far / total * kTtlDraws), ttl.seconds);
  }
}

}  // namespace slabcached::bench::replay
