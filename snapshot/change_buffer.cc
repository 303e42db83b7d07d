#include "snapshot/change_buffer.h"

#include <algorithm>
#include <utility>

namespace slabcached::snapshot {

void ChangeBuffer::Replace(Chunk& chunk) {
  {
    base::SpinGuard guard(lock_);
    if (!chunk.empty() && full_.chunks.size() >= max_chunks_) {
      full_.overflowed = true;
    } else {
      if (!chunk.empty()) full_.chunks.push_back(std::exchange(chunk, {}));
      if (!spare_.empty()) {
        chunk.swap(spare_.back());
        spare_.pop_back();
      }
    }
  }
  chunk.clear();
  chunk.reserve(kChunk);
}

void ChangeBuffer::Recycle(std::vector<Chunk> chunks) {
  if (chunks.size() > kMostSpareChunks) chunks.resize(kMostSpareChunks);
  base::SpinGuard guard(lock_);
  spare_.swap(chunks);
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
