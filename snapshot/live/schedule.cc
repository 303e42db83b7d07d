#include "snapshot/live/schedule.h"

#include <algorithm>

namespace slabcached::snapshot {

using std::chrono::milliseconds;
using std::chrono::nanoseconds;
using std::chrono::seconds;

bool IsSaveDue(nanoseconds now, milliseconds interval, const SaveHistory& last, Need need) {
  const auto rested = std::chrono::floor<milliseconds>(now - last.ended_at);
  if (interval != milliseconds(0) && rested >= interval) return true;
  if (need == Need::kNone) return false;
  // Heavy writing, or a bad disk, must not keep the server saving all the time.
  const bool trouble = last.failed || need == Need::kRepair;
  return rested >= std::max<nanoseconds>(4 * last.took, seconds(trouble ? 30 : 5));
}

milliseconds HeartbeatPeriod(milliseconds max_age) {
  // Each costs the disk two pages, so this keeps an idle server near 240 KiB an hour.
  constexpr milliseconds kLongest = seconds(120);
  return max_age == milliseconds(0) ? kLongest : std::min(max_age / 10, kLongest);
}

milliseconds NextJournalWait(milliseconds waited, size_t changes) {
  // A quarter of a second leaves the disk most of the second that is promised. Under heavy writing
  // it is shorter, so that about 1 MiB waits in memory.
  constexpr int64_t kChangesPerWrite = 128 << 10;
  return std::clamp<milliseconds>(waited * kChangesPerWrite / static_cast<int64_t>(changes + 1),
                                  milliseconds(25), milliseconds(250));
}

}  // namespace slabcached::snapshot
