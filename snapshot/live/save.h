#ifndef SLABCACHED_SNAPSHOT_LIVE_SAVE_H_
#define SLABCACHED_SNAPSHOT_LIVE_SAVE_H_

#include "absl/status/status.h"
#include "snapshot/live/checkpoint.h"
#include "snapshot/live/journal.h"

namespace slabcached::snapshot {

// Saves the tenants that `journal` follows, while they serve, and publishes the result. Blocks. On
// an error the earlier snapshot stays. `clean_stop` says that no write will follow.
absl::Status SaveSnapshot(Journal& journal, bool clean_stop, Checkpoint checkpoint);

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_LIVE_SAVE_H_
