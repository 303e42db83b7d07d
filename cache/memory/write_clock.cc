#include "cache/memory/write_clock.h"

#include <algorithm>

namespace slabcached::cache {

void WriteClock::Advance(uint64_t bytes, Tick tick) {
  const uint64_t before = now_.fetch_add(bytes, std::memory_order_relaxed);
  const uint32_t second = tick / kTicksPerSecond;
  if (second <= last_second_.load(std::memory_order_relaxed)) return;
  base::SpinGuard guard(lock_);
  const uint32_t last = last_second_.load(std::memory_order_relaxed);
  if (second <= last) return;
  for (size_t level = 0; level < kLevels; ++level) {
    const uint32_t unit = second >> (level * kBitsPerLevel);
    const uint32_t passed = std::min(unit - (last >> (level * kBitsPerLevel)), kSlots);
    for (uint32_t back = 0; back < passed; ++back) {
      starts_[level][(unit - back) % kSlots].store(before, std::memory_order_relaxed);
    }
  }
  last_second_.store(second, std::memory_order_release);
}

uint64_t WriteClock::WrittenSince(uint32_t idle_seconds, Tick tick) const {
  const uint32_t second = tick / kTicksPerSecond;
  if (idle_seconds == 0) return 0;
  // A restored item may have been idle for longer than the clock has run.
  if (idle_seconds > second) return now();
  const uint32_t last = last_second_.load(std::memory_order_acquire);
  for (size_t level = 0; level < kLevels; ++level) {
    const uint32_t next_unit = ((second - idle_seconds) >> (level * kBitsPerLevel)) + 1;
    const uint32_t last_unit = last >> (level * kBitsPerLevel);
    if (next_unit > last_unit) return 0;
    if (last_unit - next_unit >= kSlots) continue;
    const uint64_t start = starts_[level][next_unit % kSlots].load(std::memory_order_relaxed);
    return now() - std::min(start, now());
  }
  return now();
}

}  // namespace slabcached::cache
