// Puts a snapshot's items into tenants, which may be serving. Tenants take turns, each with its
// hottest first, and the memory is divided if not all fit.

#ifndef SLABCACHED_SNAPSHOT_LIVE_LOADER_H_
#define SLABCACHED_SNAPSHOT_LIVE_LOADER_H_

#include <cstdint>
#include <memory>
#include <vector>

#include "absl/status/status.h"
#include "base/log.h"
#include "cache/filler.h"
#include "snapshot/behind/tenant_feed.h"
#include "snapshot/format/snapshot_reader.h"
#include "snapshot/live/checkpoint.h"
#include "tenants/registry.h"

namespace slabcached::snapshot {

// One tenant's claim on memory, in pages.
struct Claim {
  uint64_t saved = 0;
  uint64_t at_least = 0;
  uint64_t at_most = 0;
};

// Shares in proportion to what was saved, as far as each claim's bounds allow.
std::vector<uint64_t> DividePages(uint64_t pages, const std::vector<Claim>& claims);

struct LoadTarget {
  const TenantEntry* entry = nullptr;
  std::shared_ptr<TenantFeed> feed;
  std::unique_ptr<cache::Filler> filler;
  // Blocks of earlier rounds are left out.
  Round first_round = 0;
};

// Blocks, and adds to `counts`. Damaged blocks are logged and skipped. It fails if `checkpoint`
// does, or if a block cannot be read for another cause than damage. A tenant of which every good
// copy was loaded is left with no orphans.
absl::Status LoadItems(SnapshotReader& reader, const std::vector<LoadTarget>& targets,
                       const tenants::Registry& registry, const Timeline& timeline, base::Log& log,
                       Checkpoint checkpoint, ItemCounts& counts);

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_LIVE_LOADER_H_
