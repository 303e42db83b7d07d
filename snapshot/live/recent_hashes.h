// Remembers hashes that the journal has, so that a busy key is written once rather than every time.
// It forgets some when it is full, which costs only a second copy. For one thread.

#ifndef SLABCACHED_SNAPSHOT_LIVE_RECENT_HASHES_H_
#define SLABCACHED_SNAPSHOT_LIVE_RECENT_HASHES_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "cache/memory/mapping.h"

namespace slabcached::snapshot {

class RecentHashes {
 public:
  explicit RecentHashes(size_t max_bytes) : max_buckets_(max_bytes / sizeof(Bucket)) {}

  // Appends those of `hashes` that it does not know to `fresh`, and learns them.
  void Filter(std::span<const uint64_t> hashes, std::vector<uint64_t>& fresh);
  // Gives back the memory too.
  void Clear();

 private:
  static constexpr size_t kWays = 8;
  static constexpr size_t kFewestBuckets = 256;
  // Newest first. 0 is a free place, so the hash 0 is never known.
  struct alignas(64) Bucket {
    std::array<uint64_t, kWays> hashes{};
  };

  Bucket& BucketOf(uint64_t hash) { return buckets_[((hash >> 32) * buckets_.size()) >> 32]; }
  void Learn(Bucket& bucket, uint64_t hash);
  void Grow();

  const size_t max_buckets_;
  cache::Mapping memory_;
  std::span<Bucket> buckets_;
  size_t learned_ = 0;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_LIVE_RECENT_HASHES_H_
