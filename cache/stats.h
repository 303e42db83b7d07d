// A cache's statistics, as plain values.

#ifndef SLABCACHED_CACHE_STATS_H_
#define SLABCACHED_CACHE_STATS_H_

#include <algorithm>
#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <numeric>
#include <optional>
#include <vector>

#include "cache/types.h"

namespace slabcached::cache {

// What commands met. A miss has no class, so it counts in the totals alone.
enum class Event : uint8_t {
  // Hits of kGet fetches, in the order of Segment.
  kHitTemp,
  kHitHot,
  kHitWarm,
  kHitCold,
  kGetMiss,
  kGetExpired,  // Any command that found its item expired.
  kGetFlushed,
  kGetAndTouchHit,
  kGetAndTouchMiss,
  kTouchHit,
  kTouchMiss,
  kStore,  // Every store command, whatever came of it.
  kStoreTooLarge,
  kStoreNoMemory,
  kItemStored,
  kCasHit,
  kCasMismatch,
  kCasMiss,
  kDeleteHit,
  kDeleteMiss,
  kIncrementHit,
  kIncrementMiss,
  kDecrementHit,
  kDecrementMiss,
  kFlush,
  kCount,
};

// What happened inside a slab class.
enum class ClassEvent : uint8_t {
  kEvicted,  // Every live item lost to make room, page moves included.
  kEvictedForPageMove,
  kEvictedWithExpiry,
  kEvictedUnfetched,
  kEvictedActive,
  kExpiredUnfetched,
  kReclaimed,  // Dead items dropped to make room, or to move a page.
  kCrawlerReclaimed,
  kCrawlerChecked,
  kOutOfMemory,
  kTailPinned,
  kMovedToCold,
  kMovedToWarm,
  kMovedWithinSegment,
  kDirectReclaim,
  kGhostAdmitted,  // Evicted keys that were missed and stored again, in WARM.
  kPageReleased,   // Pages emptied for a move.
  kPageBusy,       // Pages skipped because an item on them was in use.
  kItemRescued,
  kChunkRescued,  // Parts of chained values.
  kCount,
};

// One count for each value of an enum.
template <typename Enum>
class Counts {
 public:
  static constexpr size_t kSize = static_cast<size_t>(Enum::kCount);

  uint64_t operator[](Enum which) const { return counts_[static_cast<size_t>(which)]; }
  uint64_t& operator[](Enum which) { return counts_[static_cast<size_t>(which)]; }
  Counts& operator+=(const Counts& other) {
    for (size_t i = 0; i < kSize; ++i) counts_[i] += other.counts_[i];
    return *this;
  }
  Counts& operator-=(const Counts& other) {
    for (size_t i = 0; i < kSize; ++i) counts_[i] -= other.counts_[i];
    return *this;
  }

 private:
  std::array<uint64_t, kSize> counts_{};
};

inline uint64_t GetHits(const Counts<Event>& events) {
  return events[Event::kHitTemp] + events[Event::kHitHot] + events[Event::kHitWarm] +
         events[Event::kHitCold];
}

// Of every command that reads a value.
inline uint64_t ReadHits(const Counts<Event>& events) {
  return GetHits(events) + events[Event::kGetAndTouchHit];
}

struct ClassStats {
  ClassId id = kPoolClass;
  bool learned = false;
  size_t chunk_size = 0;
  size_t chunks_per_page = 0;
  size_t pages = 0;
  size_t used_chunks = 0;
  size_t uncarved_chunks = 0;  // Free chunks that were never used.
  size_t items = 0;
  size_t item_bytes = 0;  // What the items need, headers included.
  // By Segment: how many items, and for how many seconds the last has been idle.
  std::array<size_t, kSegments> segment_items{};
  std::array<uint32_t, kSegments> segment_age{};
  uint32_t last_evicted_idle_seconds = 0;
  Counts<Event> events;
  Counts<ClassEvent> class_events;

  size_t total_chunks() const { return pages * chunks_per_page; }
  // The gaps between items and their chunks.
  size_t wasted_bytes() const {
    const size_t used = used_chunks * chunk_size;
    return used > item_bytes ? used - item_bytes : 0;
  }
};

struct CompressionStats {
  // The items that are packed now, and their values' sizes in each form.
  size_t items = 0;
  size_t plain_bytes = 0;
  size_t packed_bytes = 0;
  size_t dictionaries = 0;
  size_t dictionary_bytes = 0;  // In whole pages, which count among the cache's.
  // Since the cache was made. Reads and their time are estimated from a sample.
  uint64_t packs = 0;
  uint64_t trainings = 0;
  uint64_t packed_reads = 0;
  std::chrono::nanoseconds background_time{0};
  std::chrono::nanoseconds read_time{0};

  size_t saved_bytes() const {
    const size_t used = packed_bytes + dictionary_bytes;
    return plain_bytes > used ? plain_bytes - used : 0;
  }
  std::chrono::nanoseconds cpu_time() const { return background_time + read_time; }
};

// What came of values on flash. Bytes are those of the disk.
enum class FlashEvent : uint8_t {
  kWritten,
  kWrittenBytes,
  kDeviceBytes,  // Also what was rescued, and blocks that were written twice.
  kDeclined,     // Evicted after all: for the budget, a quota, a busy disk or poor prospects.
  kRead,
  kReadBytes,
  kHit,
  kStale,    // Stubs whose place had been reused.
  kDamaged,  // Reads that failed, or gave something else.
  kGivenUp,  // Reads for which the disk was too slow.
  kBroughtBack,
  kRescued,
  kEvicted,
  kEvictedBytes,
  kSegmentOpened,
  kSegmentEvicted,
  kSegmentReclaimed,  // Without the loss of an item.
  kCount,
};

struct FlashStats {
  static constexpr size_t kLatencyBounds = 16;
  // From 32 microseconds to a second. The last count is of all above that.
  static constexpr std::chrono::microseconds LatencyBound(size_t i) {
    return std::chrono::microseconds(32 << i);
  }

  uint64_t items = 0;
  uint64_t value_bytes = 0;  // As clients know them.
  uint64_t stub_bytes = 0;   // In memory.
  uint64_t live_bytes = 0;   // What the items take of the disk.
  uint64_t segments = 0;
  uint64_t segment_size = 0;
  uint64_t reserve = 0;
  uint64_t max_bytes = 0;      // The cache's limit, or else the flash's size.
  uint64_t free_segments = 0;  // Of the whole flash.
  uint64_t queued_reads = 0;
  Counts<FlashEvent> events;
  // Of reads, from the request to the value, since the cache was made.
  std::array<uint64_t, kLatencyBounds + 1> latency{};
  std::chrono::nanoseconds latency_sum{0};

  uint64_t held_bytes() const { return segments * segment_size; }
  uint64_t timed_reads() const {
    return std::accumulate(latency.begin(), latency.end(), uint64_t{0});
  }
  // This share of the reads took no longer, unless it is the last bound.
  std::chrono::microseconds LatencyOf(double share) const {
    const double wanted = share * static_cast<double>(timed_reads());
    size_t bound = 0;
    for (uint64_t seen = latency[0];
         bound + 1 < kLatencyBounds && static_cast<double>(seen) < wanted;)
      seen += latency[++bound];
    return LatencyBound(bound);
  }
  // Bytes given to the disk for each that left memory.
  double write_amplification() const {
    const auto spilled = static_cast<double>(events[FlashEvent::kWrittenBytes]);
    return spilled == 0
               ? 1
               : std::max(static_cast<double>(events[FlashEvent::kDeviceBytes]) / spilled, 1.0);
  }
};

struct CacheStats {
  // The classes that have had a page, by ascending id.
  std::vector<ClassStats> classes;
  Counts<Event> events;
  Counts<ClassEvent> class_events;
  size_t pages = 0;
  size_t items = 0;
  size_t item_bytes = 0;
  size_t wasted_bytes = 0;
  uint32_t hash_power = 0;
  size_t hash_bytes = 0;
  bool hash_resizing = false;
  size_t ghost_bytes = 0;
  bool releasing_page = false;
  bool crawling = false;
  uint64_t crawls = 0;
  uint64_t maintenance_runs = 0;
  CompressionStats compression;
  std::optional<FlashStats> flash;  // If it has a FlashStore.

  // What all its items would take if they were plain, against what they and their dictionaries do.
  double compression_ratio() const {
    const size_t saved = compression.saved_bytes();
    return saved == 0 ? 1
                      : 1 + static_cast<double>(saved) /
                                static_cast<double>(item_bytes + compression.dictionary_bytes + 1);
  }
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_STATS_H_
