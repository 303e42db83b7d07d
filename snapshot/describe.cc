#include "snapshot/describe.h"

#include <utility>

#include "absl/strings/str_format.h"

namespace slabcached::snapshot {

std::string DescribeBytes(uint64_t bytes) {
  if (bytes < 1024) return absl::StrFormat("%d B", bytes);
  double size = static_cast<double>(bytes) / 1024;
  for (const char* unit : {"KiB", "MiB"}) {
    if (size < 1024) return absl::StrFormat("%.1f %s", size, unit);
    size /= 1024;
  }
  return absl::StrFormat("%.1f GiB", size);
}

std::string DescribeDuration(std::chrono::milliseconds duration) {
  const double seconds = std::chrono::duration<double>(duration).count();
  if (seconds < 120) return absl::StrFormat("%.2f s", seconds);
  if (seconds < 7200) return absl::StrFormat("%.0f min", seconds / 60);
  return absl::StrFormat("%.1f h", seconds / 3600);
}

std::string DescribeLeftOut(const ItemCounts& counts) {
  std::string text;
  for (const auto& [count, reason] : {std::pair{counts.expired, "expired"},
                                      {counts.changed, "changed since the save"},
                                      {counts.no_room, "for lack of room"},
                                      {counts.skipped, "of skipped tenants"},
                                      {counts.damaged, "in damaged blocks"}}) {
    if (count == 0) continue;
    absl::StrAppendFormat(&text, "%s %d %s", text.empty() ? "; left out:" : ",", count, reason);
  }
  if (counts.damaged != 0) absl::StrAppendFormat(&text, " (%d blocks)", counts.damaged_blocks);
  return text;
}

}  // namespace slabcached::snapshot
