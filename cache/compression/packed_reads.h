#ifndef SLABCACHED_CACHE_COMPRESSION_PACKED_READS_H_
#define SLABCACHED_CACHE_COMPRESSION_PACKED_READS_H_

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "base/mutex.h"
#include "cache/types.h"

namespace slabcached::cache {

// Follows a sample of the reads that had to unpack their value: what they cost, and which keys come
// so often that they had better be plain. Safe from any thread; its lock is a leaf.
class PackedReads {
 public:
  static constexpr uint32_t kOneIn = 8;

  // Whether to Note the calling thread's next read.
  static bool Samples();
  void Note(Key key, Tick now, std::chrono::nanoseconds took);

  bool has_hot_keys() const { return has_hot_keys_.load(std::memory_order_relaxed); }
  std::vector<std::string> TakeHotKeys();

  // Estimates for all reads.
  uint64_t count() const { return sampled_ * kOneIn; }
  std::chrono::nanoseconds time() const { return std::chrono::nanoseconds(sampled_time_ * kOneIn); }

 private:
  struct Seen {
    uint16_t tag = 0;
    uint8_t period = 0;
    uint8_t times = 0;
  };

  std::atomic<uint64_t> sampled_{0};
  std::atomic<int64_t> sampled_time_{0};
  std::atomic<bool> has_hot_keys_{false};
  base::SpinLock lock_;
  std::vector<Seen> seen_ ABSL_GUARDED_BY(lock_);
  std::vector<std::string> hot_keys_ ABSL_GUARDED_BY(lock_);
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_COMPRESSION_PACKED_READS_H_
