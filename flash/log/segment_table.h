#ifndef SLABCACHED_FLASH_LOG_SEGMENT_TABLE_H_
#define SLABCACHED_FLASH_LOG_SEGMENT_TABLE_H_

#include <atomic>
#include <chrono>
#include <cstdint>
#include <optional>
#include <set>
#include <span>
#include <vector>

#include "base/clock.h"
#include "base/mutex.h"
#include "flash/log/device.h"
#include "flash/log/place.h"

namespace slabcached::flash {

// Whose each segment is, and how much of it stubs still lead to. A segment is free, then open for
// one owner's records, then sealed, then free again. Safe from any thread.
class SegmentTable {
 public:
  struct Sealed {
    SegmentId id = 0;
    SegmentEntry entry;
    uint64_t live_bytes = 0;
    bool spoiled = false;
  };

  SegmentTable(SegmentId segments, const base::Clock& clock) : clock_(clock), slots_(segments) {}

  // Takes what the disk says. Segments that it knew in the same use keep their counts.
  void Load(std::span<const SegmentEntry> entries);

  // These take no lock. The first gives nothing if the place has been given up.
  std::optional<SegmentEntry> Find(const Place& place) const;
  void CountLive(const Place& place, int64_t bytes);
  SegmentId size() const { return slots_.size(); }
  uint32_t free() const { return free_count_; }

  // Nothing unless more than `keep` are free.
  std::optional<std::pair<SegmentId, SegmentEntry>> Open(uint64_t owner, uint32_t keep);
  // All its records are on the disk, or never will be.
  void Seal(SegmentId id);
  void Free(SegmentId id);
  // A write to it has failed, so some of its stubs lead nowhere.
  void Spoil(SegmentId id);
  // Once it is free, it stays unused for some minutes. If the disk is `full`, so do the free ones
  // after it, for which the file has no blocks either.
  void Distrust(SegmentId id, bool full);
  void ReviewDistrusted();

  std::vector<Sealed> ListSealed() const;
  // Those that would be opened next.
  std::vector<SegmentId> ListFree(size_t most) const;
  // One for each segment that is not free.
  std::vector<uint64_t> ListOwners() const;

 private:
  static constexpr int kGenerationShift = 48;

  struct Slot {
    // One word, so that no count can reach a later generation.
    std::atomic<uint64_t> generation_and_live{0};
    std::atomic<uint64_t> owner{0};
    std::atomic<uint64_t> serial{0};  // 0 while it is free.
    // Under the mutex.
    bool sealed = false;
    bool spoiled = false;
    std::chrono::nanoseconds distrusted_until{0};
  };

  void MakeAvailable(SegmentId id) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const base::Clock& clock_;
  std::vector<Slot> slots_;
  std::atomic<uint32_t> free_count_{0};

  mutable base::Mutex mutex_;
  std::set<SegmentId> free_ ABSL_GUARDED_BY(mutex_);
  std::vector<SegmentId> distrusted_ ABSL_GUARDED_BY(mutex_);
  uint64_t last_serial_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace slabcached::flash

#endif  // SLABCACHED_FLASH_LOG_SEGMENT_TABLE_H_
