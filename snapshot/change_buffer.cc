#include "snapshot/change_buffer.h"

#include <algorithm>
#include <utility>

namespace slabcached::snapshot {

void ChangeBuffer::Replace(Chunk& chunk) {
  if (!chunk.empty()) {
    base::SpinGuard guard(lock_);
    if (full_.chunks.size() < max_chunks_) {
      full_.chunks.push_back(std::exchange(chunk, {}));
    } else {
      full_.overflowed = true;
      chunk.clear();
    }
  }
  chunk.reserve(kChunk);
}

ChangeBuffer::Batch ChangeBuffer::Take() {
  // The lanes come first, so that a chunk that fills meanwhile is found among the full ones.
  std::vector<Chunk> partial;
  partial.reserve(lanes_.size());
  for (Lane& lane : lanes_) {
    base::SpinGuard guard(lane.lock);
    if (!lane.chunk.empty()) partial.push_back(std::exchange(lane.chunk, {}));
  }
  Batch batch;
  {
    base::SpinGuard guard(lock_);
    std::swap(batch, full_);
  }
  std::move(partial.begin(), partial.end(), std::back_inserter(batch.chunks));
  return batch;
}

void RecentHashes::Filter(std::span<const uint64_t> hashes, std::vector<uint64_t>& fresh) {
  constexpr size_t kAhead = 16;
  if (buckets_.empty()) buckets_.resize(kFewestBuckets);
  if (learned_ > buckets_.size() * kWays / 2 && buckets_.size() < max_buckets_) Grow();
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
  const size_t size = std::min(4 * buckets_.size(), max_buckets_);
  for (const Bucket& old : std::exchange(buckets_, std::vector<Bucket>(size))) {
    for (const uint64_t hash : old.hashes) {
      if (hash != 0) Learn(BucketOf(hash), hash);
    }
  }
}

void RecentHashes::Clear() {
  std::vector<Bucket>().swap(buckets_);
  learned_ = 0;
}

}  // namespace slabcached::snapshot
