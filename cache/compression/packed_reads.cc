#include "cache/compression/packed_reads.h"

#include <algorithm>
#include <utility>

namespace slabcached::cache {

namespace {

constexpr size_t kKeysSeen = 1024;
constexpr size_t kMostHotKeys = 128;
// A key is hot if the sample has it this often in one period. Its reads have then cost several
// times what it takes to store it plain and to pack it again.
constexpr uint8_t kTimesToBeHot = 3;
constexpr Tick kPeriod = 2 * kTicksPerSecond;

}  // namespace

// At random, since a client may ask for its keys in a cycle.
bool PackedReads::Samples() {
  thread_local uint32_t random = 0;
  random = random * 1664525 + 1013904223;
  return random < UINT32_MAX / kOneIn;
}

void PackedReads::Note(Key key, Tick now, std::chrono::nanoseconds took) {
  // A thread that was put to sleep meanwhile did not spend the time.
  constexpr std::chrono::nanoseconds kLongest = std::chrono::microseconds(250);
  ++sampled_;
  sampled_time_ += std::min(took, kLongest).count();
  if (!lock_.TryLock()) return;
  seen_.resize(kKeysSeen);
  Seen& seen = seen_[(key.hash >> 32) % kKeysSeen];
  const Seen now_seen{static_cast<uint16_t>(key.hash >> 48), static_cast<uint8_t>(now / kPeriod)};
  if (seen.tag != now_seen.tag || seen.period != now_seen.period) seen = now_seen;
  if (++seen.times == kTimesToBeHot) {
    seen.times = 0;
    if (hot_keys_.size() < kMostHotKeys &&
        std::ranges::find(hot_keys_, key.text) == hot_keys_.end())
      hot_keys_.emplace_back(key.text);
    has_hot_keys_.store(true, std::memory_order_relaxed);
  }
  lock_.Unlock();
}

std::vector<std::string> PackedReads::TakeHotKeys() {
  base::SpinGuard guard(lock_);
  has_hot_keys_.store(false, std::memory_order_relaxed);
  return std::exchange(hot_keys_, {});
}

}  // namespace slabcached::cache
