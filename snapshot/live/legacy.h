// What a process knows of its snapshot that the folder does not say, or not quickly. It passes to
// the next process in an upgrade, so later releases may only add to the end of its encoding.

#ifndef SLABCACHED_SNAPSHOT_LIVE_LEGACY_H_
#define SLABCACHED_SNAPSHOT_LIVE_LEGACY_H_

#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "snapshot/format/manifest.h"
#include "snapshot/report.h"

namespace slabcached::snapshot {

struct Legacy {
  std::vector<TenantEntry> tenants;
  std::set<TenantId> with_orphans;
  uint64_t cas_floor = 0;
  // As in Journal::State.
  bool has_snapshot = false;
  bool changed = false;
  bool unpublished = false;
  SnapshotSummary added;  // The sizes of the journal, and of what was written behind.
  uint64_t records = 0;
  uint64_t blocks = 0;
};

std::string EncodeLegacy(const Legacy& legacy);
std::optional<Legacy> DecodeLegacy(std::string_view bytes);

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_LIVE_LEGACY_H_
