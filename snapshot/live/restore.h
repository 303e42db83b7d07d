#ifndef SLABCACHED_SNAPSHOT_LIVE_RESTORE_H_
#define SLABCACHED_SNAPSHOT_LIVE_RESTORE_H_

#include "absl/status/statusor.h"
#include "base/log.h"
#include "snapshot/live/checkpoint.h"
#include "snapshot/live/journal.h"
#include "snapshot/settings.h"
#include "snapshot/store.h"
#include "tenants/registry.h"

namespace slabcached::snapshot {

// Restores the tenants that `journal` follows, as far as `settings` allow, and starts the journal.
// Blocks. On an error the journal has not started. After kDataLoss, for a damaged manifest or
// journal, the caches and the store are as they were.
absl::StatusOr<RestoreSummary> RestoreSnapshot(Store& store, Journal& journal,
                                               const tenants::Registry& registry,
                                               const Settings& settings, base::Log& log,
                                               Checkpoint checkpoint);

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_LIVE_RESTORE_H_
