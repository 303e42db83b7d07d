#include "snapshot/live/recent_hashes.h"

#include <algorithm>
#include <optional>
#include <utility>

namespace slabcached::snapshot {

void RecentHashes::Filter(std::span<const uint64_t> hashes, std::vector<uint64_t>& fresh) {
  constexpr size_t kAhead = 16;
  if (learned_ >= buckets_.size() * kWays / 2 && buckets_.size() < max_buckets_) Grow();
  if (buckets_.empty()) {
    fresh.insert(fresh.end(), hashes.begin(), hashes.end());
    return;
  }
  for (size_t i = 0; i < hashes.size(); ++i) {
    if (i + kAhead < hashes.size()) __builtin_prefetch(&BucketOf(hashes[i + kAhead]));
    const uint64_t hash = hashes[i];
    Bucket& bucket = BucketOf(hash);
    if (hash != 0 && std::count(bucket.hashes.begin(), bucket.hashes.end(), hash) != 0) continue;
    Learn(bucket, hash);
    ++learned_;
    fresh.push_back(hash);
  }
}

void RecentHashes::Learn(Bucket& bucket, uint64_t hash) {
  for (uint64_t& place : bucket.hashes) std::swap(place, hash);
}

void RecentHashes::Grow() {
  const size_t size = std::min(std::max(4 * buckets_.size(), kFewestBuckets), max_buckets_);
  std::optional<cache::Mapping> memory = cache::Mapping::Allocate(size * sizeof(Bucket));
  if (!memory) return;
  memory->PreferHugePages();
  std::swap(memory_, *memory);
  const std::span larger(reinterpret_cast<Bucket*>(memory_.data()), size);
  for (const Bucket& old : std::exchange(buckets_, larger)) {
    for (const uint64_t hash : old.hashes) {
      if (hash != 0) Learn(BucketOf(hash), hash);
    }
  }
}

void RecentHashes::Clear() {
  buckets_ = {};
  memory_ = {};
  learned_ = 0;
}

}  // namespace slabcached::snapshot
