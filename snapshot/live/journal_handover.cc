// The part of Journal that passes it to another process.

#include <vector>

#include "snapshot/live/journal.h"

namespace slabcached::snapshot {

std::vector<TenantEntry> Journal::DescribeTenants() {
  base::MutexLock lock(mutex_);
  return roster_.Describe(timeline_);
}

bool Journal::Finish() {
  base::MutexLock lock(mutex_);
  // The record's stamp is where the next process continues the timeline.
  roster_due_ = true;
  RunRound(Purpose::kChanges);
  const bool sound = phase_ != Phase::kMustDrop;
  phase_ = Phase::kNotStarted;
  return sound;
}

void Journal::NoteArrival(bool changed, bool unpublished) {
  base::MutexLock lock(mutex_);
  roster_.RecountBacklogs();
  ShareFeeds();
  base::MutexLock quick_lock(quick_mutex_);
  state_.changed |= changed;
  state_.unpublished |= unpublished;
}

}  // namespace slabcached::snapshot
