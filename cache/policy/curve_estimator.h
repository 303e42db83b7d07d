#ifndef SLABCACHED_CACHE_POLICY_CURVE_ESTIMATOR_H_
#define SLABCACHED_CACHE_POLICY_CURVE_ESTIMATOR_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "base/mutex.h"
#include "cache/hit_curve.h"
#include "cache/types.h"

namespace slabcached::cache {

class MiniCaches;

// Estimates a cache's hit ratio at other sizes. A sample of the keys, chosen by hash as in SHARDS,
// runs through miniature caches of five sizes, and their misses are scaled to match the real ones
// at the real size. Safe from any thread; its lock is a leaf.
class CurveEstimator {
 public:
  // The real cache, as it is now.
  struct Actual {
    uint64_t reads = 0;  // Since it was made.
    uint64_t misses = 0;
    uint64_t capacity = 0;  // The bytes of items that its pages would hold.
    size_t mean_item_size = 0;
  };

  // Small pages mean many small tenants, so they also mean smaller samples.
  explicit CurveEstimator(size_t page_size);
  ~CurveEstimator();

  bool Samples(uint64_t hash) const {
    return SampleRank(hash) < threshold_.load(std::memory_order_relaxed);
  }
  static uint32_t SampleRank(uint64_t hash) { return (hash >> 26) % kRanks; }

  // For keys that it samples.
  void OnHit(uint64_t hash, size_t size, Tick expiry, Tick now);
  void OnMiss(uint64_t hash, Tick now);
  void OnWrite(uint64_t hash, size_t size, Tick expiry);
  void OnResize(uint64_t hash, size_t size);
  void OnDelete(uint64_t hash);
  void OnFlush();

  // Follows the real cache's size. Nothing is sampled before the first call.
  void Update(const Actual& actual);
  // Whether many reads have been sampled since.
  bool NeedsUpdate() const;
  // As of the last Update. Empty until it has seen enough.
  std::vector<CurvePoint> Estimate() const;

 private:
  static constexpr uint32_t kRanks = 1 << 24;
  static constexpr std::array<double, 5> kFactors = {0.25, 0.5, 1, 2, 4};
  static constexpr size_t kActualSize = 2;

  void CountRead(uint32_t missed_in) ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock_);
  void Forget(double keep) ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock_);

  const size_t page_size_;
  std::atomic<uint32_t> threshold_{0};
  alignas(64) mutable base::SpinLock lock_;
  std::unique_ptr<MiniCaches> minis_ ABSL_GUARDED_BY(lock_);
  Actual last_ ABSL_GUARDED_BY(lock_);
  size_t sampled_since_update_ ABSL_GUARDED_BY(lock_) = 0;
  // Recent counts, which fade together. Misses are scaled up to all keys.
  double reads_ ABSL_GUARDED_BY(lock_) = 0;
  double misses_ ABSL_GUARDED_BY(lock_) = 0;
  std::array<double, kFactors.size()> mini_misses_ ABSL_GUARDED_BY(lock_){};
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_POLICY_CURVE_ESTIMATOR_H_
