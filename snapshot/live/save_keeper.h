// Makes the saves: those that are asked for, those that fall due, and the final one. Only those
// that fall due keep to the write budget.

#ifndef SLABCACHED_SNAPSHOT_LIVE_SAVE_KEEPER_H_
#define SLABCACHED_SNAPSHOT_LIVE_SAVE_KEEPER_H_

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "base/log.h"
#include "base/mutex.h"
#include "snapshot/live/activity_board.h"
#include "snapshot/live/journal.h"
#include "snapshot/live/save.h"
#include "snapshot/live/schedule.h"
#include "tenants/registry.h"

namespace slabcached::snapshot {

// Safe from any thread. All that it is given must outlive it.
class SaveKeeper {
 public:
  SaveKeeper(Journal& journal, ActivityBoard& board, const tenants::Registry& registry,
             std::string path, base::Log& log)
      : journal_(journal),
        board_(board),
        registry_(registry),
        path_(std::move(path)),
        log_(log),
        last_{.ended_at = registry.clock().Monotonic()} {}

  void SetInterval(std::chrono::milliseconds interval);
  // The snapshot has this much that max_age has left out. For an hour, or until a save, that is no
  // reason to compact.
  void SpareShelf(uint64_t bytes);
  // The snapshot's size without what is spared.
  uint64_t CountedBytes(const Journal::State& state) const;
  // Saves on the caller's thread until Stop.
  void Run();
  // To end the save in hand too, cancel it on the board.
  void Stop();
  // While it is held no save begins. Hold ends the one in hand, and waits for that.
  void Hold();
  void Resume();
  // Once Run has returned.
  absl::Status SaveFinally();

  // As in Manager.
  uint64_t Request();
  absl::Status Await(uint64_t number);

  // Sets what it says of saves.
  void Describe(Report& report) const;

 private:
  struct Job {
    SaveKind kind = SaveKind::kWhole;
    bool budgeted = false;
  };

  // Nothing when it is time to stop.
  std::optional<Job> WaitUntilDue();
  Need Examine(const Journal::State& state);
  absl::Status Save(Job job);
  absl::Status SaveOrMakeRoom(Job job);
  absl::Status Attempt(Job job, Progress& reached);
  // Returns false if the save should no longer keep to the budget.
  bool WaitForBudget();
  uint64_t HopelessJournal() const;
  uint64_t SparedBytes() const;

  Journal& journal_;
  ActivityBoard& board_;
  const tenants::Registry& registry_;
  const std::string path_;
  base::Log& log_;

  // Never held across the disk or the log.
  mutable base::Mutex mutex_;
  base::CondVar changed_;
  std::chrono::milliseconds interval_ ABSL_GUARDED_BY(mutex_){};
  SaveHistory last_ ABSL_GUARDED_BY(mutex_);
  uint64_t shelf_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  std::chrono::nanoseconds shelf_until_ ABSL_GUARDED_BY(mutex_){};
  uint64_t wanted_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t begun_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t succeeded_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t failed_ ABSL_GUARDED_BY(mutex_) = 0;
  std::chrono::milliseconds last_duration_ ABSL_GUARDED_BY(mutex_){};
  std::string last_error_ ABSL_GUARDED_BY(mutex_);
  bool saving_ ABSL_GUARDED_BY(mutex_) = false;
  bool held_ ABSL_GUARDED_BY(mutex_) = false;
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_LIVE_SAVE_KEEPER_H_
