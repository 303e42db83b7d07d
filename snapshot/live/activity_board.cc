#include "snapshot/live/activity_board.h"

#include <malloc.h>

#include <algorithm>

#include "absl/strings/str_format.h"

namespace slabcached::snapshot {

using std::chrono::nanoseconds;

void ActivityBoard::Begin(Activity activity) {
  base::MutexLock lock(mutex_);
  activity_ = activity;
  began_at_ = logged_at_ = clock_.Monotonic();
}

absl::Status ActivityBoard::Note(Progress progress) {
  Activity activity;
  {
    base::MutexLock lock(mutex_);
    if (cancelled_) return absl::CancelledError("the server is stopping");
    progress_ = progress;
    // Ever less often, since a save within the budget can take half an hour.
    const nanoseconds period =
        std::max<nanoseconds>(std::chrono::seconds(2), (logged_at_ - began_at_) / 2);
    if (clock_.Monotonic() - logged_at_ < period) return absl::OkStatus();
    logged_at_ = clock_.Monotonic();
    activity = activity_;
  }
  log_.Info(absl::StrFormat("snapshot: %s, %d of %d items", ActivityName(activity), progress.done,
                            progress.total));
  return absl::OkStatus();
}

std::chrono::milliseconds ActivityBoard::End() {
#ifdef __GLIBC__
  // Buffers that the work has freed would otherwise stay resident.
  malloc_trim(0);
#endif
  base::MutexLock lock(mutex_);
  activity_ = Activity::kIdle;
  progress_ = {};
  return std::chrono::floor<std::chrono::milliseconds>(clock_.Monotonic() - began_at_);
}

void ActivityBoard::SetCancelled(bool cancelled) {
  base::MutexLock lock(mutex_);
  cancelled_ = cancelled;
}

void ActivityBoard::Describe(Report& report) const {
  base::MutexLock lock(mutex_);
  report.activity = activity_;
  report.progress = progress_;
}

}  // namespace slabcached::snapshot
