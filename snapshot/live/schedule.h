// When background work is due. Times are on the monotonic clock.

#ifndef SLABCACHED_SNAPSHOT_LIVE_SCHEDULE_H_
#define SLABCACHED_SNAPSHOT_LIVE_SCHEDULE_H_

#include <chrono>
#include <cstddef>
#include <cstdint>

namespace slabcached::snapshot {

struct SaveHistory {
  // When the last save ended, or else when the server started.
  std::chrono::nanoseconds ended_at{};
  // Zero if the write budget has paced it.
  std::chrono::nanoseconds took{};
  bool failed = false;
};

enum class Need : uint8_t {
  kNone,
  // The snapshot or its journal has grown too large.
  kCompaction,
  // A write has failed, and items are missing from the disk.
  kRepair,
};

bool IsSaveDue(std::chrono::nanoseconds now, std::chrono::milliseconds interval,
               const SaveHistory& last, Need need);

// How often an idle server notes that it is running, so that max_age counts only its downtime.
std::chrono::milliseconds HeartbeatPeriod(std::chrono::milliseconds max_age);

// How long to wait before writing the journal again, when `waited` brought `changes`.
std::chrono::milliseconds NextJournalWait(std::chrono::milliseconds waited, size_t changes);

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_LIVE_SCHEDULE_H_
