// How much may be written, and how much of the disk a snapshot may take.

#ifndef SLABCACHED_SNAPSHOT_LIVE_DISK_PLAN_H_
#define SLABCACHED_SNAPSHOT_LIVE_DISK_PLAN_H_

#include <cstdint>

#include "snapshot/report.h"

namespace slabcached::snapshot {

// Bytes a second.
uint64_t DefaultWriteBudget(uint64_t memory);

// A snapshot that has grown to this size is due for compaction.
uint64_t CompactionSize(uint64_t memory, uint64_t used_memory);
// The share of the budget that a save gets. It rises with the snapshot's size, and is all of it at
// twice the CompactionSize, which bounds that size.
double SaveShare(uint64_t snapshot_bytes, uint64_t compaction_size);

// A save that found the disk full.
struct FailedSave {
  bool final = false;
  Progress progress;
  uint64_t bytes_written = 0;
  // More than it needs.
  uint64_t used_memory = 0;
  // In the tenants that persist.
  uint64_t items = 0;
};

// Whether the published snapshot, of whose items a crash would keep `kept`, should make room: if it
// is all but useless, or if the final save would then fit.
bool ShouldGiveWay(const SnapshotSummary& published, uint64_t kept, const FailedSave& save);

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_LIVE_DISK_PLAN_H_
