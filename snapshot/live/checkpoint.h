#ifndef SLABCACHED_SNAPSHOT_LIVE_CHECKPOINT_H_
#define SLABCACHED_SNAPSHOT_LIVE_CHECKPOINT_H_

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "snapshot/report.h"

namespace slabcached::snapshot {

// Called by a save or a restore after each small piece of work, with no lock held. It may sleep. An
// error ends the work, and is its result.
using Checkpoint = absl::FunctionRef<absl::Status(Progress)>;

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_LIVE_CHECKPOINT_H_
