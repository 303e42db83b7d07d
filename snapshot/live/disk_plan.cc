#include "snapshot/live/disk_plan.h"

#include <algorithm>

namespace slabcached::snapshot {
namespace {

constexpr uint64_t kMiB = 1 << 20;

double Ratio(uint64_t part, uint64_t whole) {
  return static_cast<double>(part) / static_cast<double>(whole);
}

}  // namespace

uint64_t DefaultWriteBudget(uint64_t memory) { return std::max(4 * kMiB, memory / 1800); }

uint64_t CompactionSize(uint64_t memory, uint64_t used_memory) {
  return used_memory + memory / 2 + 32 * kMiB;
}

double SaveShare(uint64_t snapshot_bytes, uint64_t compaction_size) {
  return std::clamp(Ratio(snapshot_bytes, compaction_size) - 1, 0.25, 1.0);
}

bool ShouldGiveWay(const SnapshotSummary& published, uint64_t kept, const FailedSave& save) {
  // Its copies alone do not tell, since they count each rewrite.
  if (10 * kept <= std::min(published.items + published.behind_items, save.items)) return true;
  // Items come in no order, so those so far tell of the rest.
  const double needed = save.progress.done == 0 || save.bytes_written == 0
                            ? static_cast<double>(save.used_memory)
                            : 1.05 * static_cast<double>(save.bytes_written) *
                                  Ratio(save.progress.total, save.progress.done);
  return save.final && needed <= static_cast<double>(save.bytes_written + published.total_bytes());
}

}  // namespace slabcached::snapshot
