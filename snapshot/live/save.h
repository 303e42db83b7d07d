#ifndef SLABCACHED_SNAPSHOT_LIVE_SAVE_H_
#define SLABCACHED_SNAPSHOT_LIVE_SAVE_H_

#include <cstdint>

#include "absl/status/status.h"
#include "snapshot/live/checkpoint.h"
#include "snapshot/live/journal.h"

namespace slabcached::snapshot {

enum class SaveKind : uint8_t {
  // Takes only the items that are saved already, and leaves the choice of the rest to writing
  // behind.
  kCompaction,
  kWhole,
  // No write will follow.
  kFinal,
};

// Saves the tenants that `journal` follows, while they serve, and publishes the result. Blocks. On
// an error the earlier snapshot stays.
absl::Status SaveSnapshot(Journal& journal, SaveKind kind, Checkpoint checkpoint);

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_LIVE_SAVE_H_
