// What the manager is doing, for its report and the log, and the way to cancel it.

#ifndef SLABCACHED_SNAPSHOT_LIVE_ACTIVITY_BOARD_H_
#define SLABCACHED_SNAPSHOT_LIVE_ACTIVITY_BOARD_H_

#include <chrono>

#include "absl/status/status.h"
#include "base/clock.h"
#include "base/log.h"
#include "base/mutex.h"
#include "snapshot/report.h"

namespace slabcached::snapshot {

// Safe from any thread. The clock and the log must outlive it.
class ActivityBoard {
 public:
  ActivityBoard(const base::Clock& clock, base::Log& log) : clock_(clock), log_(log) {}

  void Begin(Activity activity);
  // A Checkpoint. It logs now and then, and fails while the work is cancelled.
  absl::Status Note(Progress progress);
  // Returns how long it took.
  std::chrono::milliseconds End();
  void SetCancelled(bool cancelled);

  // Sets the activity and its progress.
  void Describe(Report& report) const;

 private:
  const base::Clock& clock_;
  base::Log& log_;
  mutable base::Mutex mutex_;
  Activity activity_ ABSL_GUARDED_BY(mutex_) = Activity::kIdle;
  Progress progress_ ABSL_GUARDED_BY(mutex_);
  std::chrono::nanoseconds began_at_ ABSL_GUARDED_BY(mutex_){};
  std::chrono::nanoseconds logged_at_ ABSL_GUARDED_BY(mutex_){};
  bool cancelled_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_LIVE_ACTIVITY_BOARD_H_
