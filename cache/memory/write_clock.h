#ifndef SLABCACHED_CACHE_MEMORY_WRITE_CLOCK_H_
#define SLABCACHED_CACHE_MEMORY_WRITE_CLOCK_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "base/mutex.h"
#include "cache/expiry.h"

namespace slabcached::cache {

// Time as eviction sees it: the bytes of new items that a pool has taken. It stands still while
// nothing needs room, and a policy that counts in it behaves alike at any speed. Safe from any
// thread; its lock is a leaf.
class WriteClock {
 public:
  uint64_t now() const { return now_.load(std::memory_order_relaxed); }
  void Advance(uint64_t bytes, Tick tick);

  // At least this much has been written since an access in the second that lies `idle_seconds`
  // before the one of `tick`. It falls short by the rest of that second, or an eighth of the time.
  uint64_t WrittenSince(uint32_t idle_seconds, Tick tick) const;

 private:
  static constexpr size_t kLevels = 7;
  static constexpr uint32_t kSlots = 64;
  static constexpr uint32_t kBitsPerLevel = 3;

  alignas(64) std::atomic<uint64_t> now_{0};
  alignas(64) std::atomic<uint32_t> last_second_{0};
  base::SpinLock lock_;
  // The clock at the start of each of the last seconds, of each 8 seconds, each 64, and so on.
  std::array<std::array<std::atomic<uint64_t>, kSlots>, kLevels> starts_{};
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_MEMORY_WRITE_CLOCK_H_
