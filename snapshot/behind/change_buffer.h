// The hashes of changed keys, on their way from the workers to the journal.

#ifndef SLABCACHED_SNAPSHOT_BEHIND_CHANGE_BUFFER_H_
#define SLABCACHED_SNAPSHOT_BEHIND_CHANGE_BUFFER_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "base/mutex.h"

namespace slabcached::snapshot {

// Safe from any thread. Callers on different lanes share nothing until a chunk is full.
class ChangeBuffer {
 public:
  using Chunk = std::vector<uint64_t>;
  struct Batch {
    std::vector<Chunk> chunks;
    // Some hashes were lost, because nobody took them in time.
    bool overflowed = false;
  };

  explicit ChangeBuffer(size_t max_bytes) : max_chunks_(max_bytes / sizeof(uint64_t) / kChunk) {}

  void Add(uint32_t lane_number, uint64_t hash) {
    Lane& lane = lanes_[lane_number % lanes_.size()];
    base::SpinGuard guard(lane.lock);
    if (lane.chunk.size() == lane.chunk.capacity()) Replace(lane.chunk);
    lane.chunk.push_back(hash);
  }

  // Has everything that was added before the call.
  Batch Take();
  // Keeps a batch's chunks, in place of the last batch's, so that workers need not allocate.
  void Recycle(std::vector<Chunk> chunks);

 private:
  static constexpr size_t kChunk = 2048;
  static constexpr size_t kMostSpareChunks = 96;
  struct alignas(64) Lane {
    base::SpinLock lock;
    Chunk chunk ABSL_GUARDED_BY(lock);
  };

  void Replace(Chunk& chunk);

  const size_t max_chunks_;
  std::array<Lane, 64> lanes_;
  // Taken after a lane's lock.
  base::SpinLock lock_;
  Batch full_ ABSL_GUARDED_BY(lock_);
  std::vector<Chunk> spare_ ABSL_GUARDED_BY(lock_);
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_BEHIND_CHANGE_BUFFER_H_
