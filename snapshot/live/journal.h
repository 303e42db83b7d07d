// Keeps the store's snapshot from going stale, writes changed items behind, and so owns every write
// to the store.
//
// It holds to one rule: a copy that went out of date before the last Flush is void by the published
// snapshot's journal, or else there is no published snapshot. While a save runs, records go to both
// the published snapshot and the one being written. The volumes are shared between the two.
//
// Safe from any thread, with one save at a time. All but the const methods, the setters and budget
// may wait for the disk.

#ifndef SLABCACHED_SNAPSHOT_LIVE_JOURNAL_H_
#define SLABCACHED_SNAPSHOT_LIVE_JOURNAL_H_

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "base/clock.h"
#include "base/log.h"
#include "base/mutex.h"
#include "snapshot/behind/roster.h"
#include "snapshot/behind/write_behind.h"
#include "snapshot/behind/write_budget.h"
#include "snapshot/format/snapshot_writer.h"
#include "snapshot/report.h"
#include "snapshot/store.h"

namespace slabcached::snapshot {

struct JournalLimits {
  // For changes that wait for the disk. Beyond it the snapshot is given up.
  size_t buffer_bytes = 0;
  // A record is closed at about this size. Each costs a sync, but RocksDB and malloc keep several
  // copies of the largest.
  size_t record_bytes = 0;
  // A longer journal calls for a new snapshot.
  uint64_t long_bytes = 0;
  // So do more records, or more blocks written behind, however small: each costs a restore a read.
  uint64_t many_records = 0;
  uint64_t many_blocks = 0;
  // Before a write that failed is tried again.
  std::chrono::milliseconds retry_delay{50};

  static JournalLimits ForMemory(uint64_t memory);
};

class Journal {
 public:
  struct Options {
    JournalLimits limits;
    uint64_t page_size = 0;
    bool write_behind = true;
    // Called before each new snapshot is begun.
    std::function<absl::Status()> prepare = [] { return absl::OkStatus(); };
  };
  struct State {
    std::optional<SnapshotSummary> snapshot;
    uint64_t failures = 0;
    std::string last_error;
    BytesWritten written;
    // Anything has changed since the snapshot's save began.
    bool changed = false;
    // More waits to be written behind than the last round could take.
    bool behind = false;
    // Nothing is written behind until a save succeeds, since a write has failed.
    bool halted = false;
    // Items are marked as saved and have no good copy, as after a save that failed. Only another
    // save brings them to the disk.
    bool unpublished = false;
    // What has been added to the snapshot since its publication.
    uint64_t records = 0;
    uint64_t blocks = 0;
    // Of the journal that the running save will have.
    uint64_t inherited_bytes = 0;

    uint64_t longest_journal() const {
      return std::max(snapshot ? snapshot->journal_bytes : 0, inherited_bytes);
    }
  };
  struct Save {
    std::unique_ptr<Store::Writer> out;
    Feeds tenants;
    Timeline timeline;
  };

  // The store, the clock and the log must outlive it.
  Journal(Store& store, const base::Clock& clock, Options options, base::Log& log);

  // Follows just these tenants from now on, and voids what was saved of any other.
  void Follow(const std::vector<std::shared_ptr<tenants::Tenant>>& tenants);

  // For a restore, before Start: takes over one of the published snapshot's tenants, as
  // Roster::Adopt does, and then the snapshot.
  std::shared_ptr<TenantFeed> AdoptTenant(const TenantEntry& entry, bool emptied);
  void AdoptSnapshot(const Manifest& manifest, const Timeline& timeline);
  // Adds the sizes of what the restore has found in that snapshot's journal.
  void CountReplayed(const SnapshotSummary& found, uint64_t records, uint64_t blocks);
  // Nothing is written before one of these. Start continues an adopted snapshot, and drops any
  // other; it does nothing the second time. StartCold drops any, after calling `set_aside`. They
  // fail only if the store may be left with a snapshot whose journal cannot be written.
  absl::Status Start();
  absl::Status StartCold(absl::FunctionRef<void()> set_aside);
  // Start, for while the snapshot is being read. If that would drop it, this returns false and
  // leaves it readable. No request may then come before Start, which drops it.
  bool TryStart();

  // One round: writes what has changed, with as many items as the budget allows, and returns how
  // many hashes and touches that was. A `heartbeat` writes even if nothing has changed, to show
  // that the server was running.
  size_t Flush(bool heartbeat = false);
  // In place of a final save, when nothing has changed.
  void NoteCleanStop();
  // A round that also voids all copies of each of these tenants that has orphans. Not while items
  // are loading. Returns whether the store has no stale copy.
  bool VoidOrphans(const std::set<std::string>& tenants);
  // For an upgrade (journal_handover.cc), in the process that leaves: the tenants as they are
  // followed, and the last round. That returns whether the store has no stale copy.
  std::vector<TenantEntry> DescribeTenants();
  bool Finish();
  // In the one that comes, once the items are in: has those that are not saved written behind. With
  // `unpublished`, some of the others have no copy.
  void NoteArrival(bool changed, bool unpublished);
  // Drops the snapshot, and counts a failure.
  void GiveUp(const absl::Status& cause);
  // Drops it to make room for a save.
  absl::Status GiveWay();

  // Cursors start after BeginSave, and read items after round(). Call CopyBacklog often, and
  // EndSave whatever the outcome, once the writer is gone.
  absl::StatusOr<Save> BeginSave();
  Round round() const { return round_; }
  absl::Status CopyBacklog(SnapshotWriter& writer);
  absl::Status Publish(SnapshotWriter& writer, bool clean_stop);
  void EndSave();

  // While the workers are busy, rounds look less far for the hottest items.
  void set_busy(bool busy) { busy_ = busy; }
  // Nothing is written behind while items load, since a full disk would cost the rest of them.
  void set_loading(bool loading) { loading_ = loading; }
  WriteBudget& budget() { return budget_; }
  State state() const;
  Feeds feeds() const;

 private:
  // kBlank has no snapshot and no saved item, so an empty one can be published at any time.
  enum class Phase : uint8_t { kNotStarted, kBlank, kLost, kLive, kMustDrop };
  enum class Purpose : uint8_t { kChanges, kItems, kHeartbeat, kCleanStop };

  void Continue() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  size_t RunRound(Purpose purpose) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void CopyItems(JournalRecord& record) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status PublishEmpty() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status PublishLocked(SnapshotWriter& writer, bool clean_stop)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void AddRoster(JournalRecord& record) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void WriteInParts(JournalRecord record) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Write(const std::string& record) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Fail(const absl::Status& cause) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void CountFailure(const absl::Status& cause);
  absl::Status Drop() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status BecomeBlank() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void ShareFeeds() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void SetSnapshot(const SnapshotSummary& snapshot) ABSL_EXCLUSIVE_LOCKS_REQUIRED(quick_mutex_);

  const base::Clock& clock_;
  const Options options_;
  base::Log& log_;
  // Used under `mutex_`, but for freeing volumes.
  Store& store_;
  WriteBudget budget_;
  std::atomic<bool> busy_{false};
  std::atomic<bool> loading_{false};
  // Written under `mutex_`.
  std::atomic<Round> round_{0};

  // Held across writes to the disk.
  base::Mutex mutex_ ABSL_ACQUIRED_BEFORE(quick_mutex_);
  Phase phase_ ABSL_GUARDED_BY(mutex_) = Phase::kNotStarted;
  bool adopted_ ABSL_GUARDED_BY(mutex_) = false;
  // Within TryStart, and why that has failed.
  bool trying_ ABSL_GUARDED_BY(mutex_) = false;
  absl::Status failed_try_ ABSL_GUARDED_BY(mutex_);
  // From BeginSave until Publish, and until EndSave.
  bool saving_ ABSL_GUARDED_BY(mutex_) = false;
  bool has_writer_ ABSL_GUARDED_BY(mutex_) = false;
  Timeline timeline_ ABSL_GUARDED_BY(mutex_);
  // How far the wall clock was ahead of the timeline in the last record.
  Time wall_lead_ ABSL_GUARDED_BY(mutex_){};
  Roster roster_ ABSL_GUARDED_BY(mutex_);
  bool roster_due_ ABSL_GUARDED_BY(mutex_) = false;
  Time next_roster_check_ ABSL_GUARDED_BY(mutex_){};
  uint64_t roster_record_ ABSL_GUARDED_BY(mutex_) = 0;
  WriteBehind write_behind_ ABSL_GUARDED_BY(mutex_);
  // Named after the round in which the run or its last save began.
  uint64_t volume_ ABSL_GUARDED_BY(mutex_) = 0;
  // Follows the disk's speed, so that items do not hold up the hashes.
  uint64_t most_in_a_round_ ABSL_GUARDED_BY(mutex_);

  mutable base::Mutex quick_mutex_;
  State state_ ABSL_GUARDED_BY(quick_mutex_);
  Feeds feeds_ ABSL_GUARDED_BY(quick_mutex_);
  // When, on the monotonic clock, the snapshot's age was 0.
  std::chrono::nanoseconds born_at_ ABSL_GUARDED_BY(quick_mutex_){};
  // What the running save inherits.
  struct ForSave {
    // It has yet to copy these.
    std::vector<std::string> records;
    size_t waiting_bytes = 0;
    bool overflowed = false;
    bool changed = false;
    bool halted = false;
    bool voided = false;
    uint64_t journal_bytes = 0;
    uint64_t behind_items = 0;
    uint64_t behind_bytes = 0;
    // Of the writer's bytes.
    uint64_t counted = 0;
  } for_save_ ABSL_GUARDED_BY(quick_mutex_);
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_LIVE_JOURNAL_H_
