// Keeps the store's snapshot from going stale, and so owns every write to the store.
//
// It holds to one rule: a change that is older than the last Flush is either in the published
// snapshot's items or in its journal, or else there is no published snapshot. While a save runs,
// changes go to both the published snapshot and the one being written.
//
// Safe from any thread, with one save at a time. All but state() may wait for the disk.

#ifndef SLABCACHED_SNAPSHOT_LIVE_JOURNAL_H_
#define SLABCACHED_SNAPSHOT_LIVE_JOURNAL_H_

#include <chrono>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "base/clock.h"
#include "base/log.h"
#include "base/mutex.h"
#include "snapshot/format/snapshot_writer.h"
#include "snapshot/live/change_buffer.h"
#include "snapshot/live/recent_hashes.h"
#include "snapshot/live/tenant_feed.h"
#include "snapshot/report.h"
#include "snapshot/store.h"

namespace slabcached::snapshot {

struct JournalLimits {
  // For changes that wait for the disk. Beyond it the snapshot is given up.
  size_t buffer_bytes = 0;
  // For remembering which keys the journal has.
  size_t recent_bytes = 0;
  // A record is closed at about this size. Each costs a sync, but RocksDB and malloc keep several
  // copies of the largest.
  size_t record_bytes = 0;
  // A longer journal calls for a new snapshot.
  uint64_t long_bytes = 0;
  // Before a write that failed is tried again.
  std::chrono::milliseconds retry_delay{50};

  static JournalLimits ForMemory(uint64_t memory);
};

class Journal {
 public:
  struct State {
    std::optional<SnapshotSummary> snapshot;
    uint64_t failures = 0;
    std::string last_error;
  };
  struct Save {
    std::unique_ptr<Store::Writer> out;
    std::vector<FollowedTenant> tenants;
    Timeline timeline;
  };

  // The store, the clock and the log must outlive it.
  Journal(Store& store, const base::Clock& clock, const JournalLimits& limits, base::Log& log);

  // Follows just these tenants from now on, and voids what was saved of any other.
  void Follow(const std::vector<std::shared_ptr<tenants::Tenant>>& tenants);

  // For a restore, before Start: takes over the snapshot's timeline, and one of its tenants. Null
  // if no tenant of that name is followed.
  void AdoptTimeline(const Timeline& timeline);
  std::shared_ptr<tenants::Tenant> AdoptTenant(const TenantEntry& entry);
  // Nothing is written before one of these. The first continues the published snapshot's journal,
  // starting with `events`; the second drops the snapshot. They fail only if the store may be left
  // with a snapshot whose journal cannot be written.
  absl::Status Start(const SnapshotSummary& snapshot, const std::vector<TenantEvent>& events);
  absl::Status StartWithoutSnapshot();

  // Writes what has changed, and returns how many changes that was. A `heartbeat` writes even if
  // there were none, to show that the server was running.
  size_t Flush(bool heartbeat = false);
  // Drops the snapshot, and counts a failure.
  void GiveUp(const absl::Status& cause);

  // Cursors start after BeginSave. Call CopyBacklog often, and EndSave whatever the outcome.
  absl::StatusOr<Save> BeginSave();
  absl::Status CopyBacklog(SnapshotWriter& writer);
  absl::Status Publish(SnapshotWriter& writer, bool clean_stop);
  void EndSave();

  State state() const;

 private:
  enum class Phase : uint8_t { kNotStarted, kNoSnapshot, kLive, kMustDrop };

  size_t FlushLocked(bool heartbeat) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Write(const std::string& record) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Fail(const absl::Status& cause) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status Drop() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void GoLive(const SnapshotSummary& snapshot) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const base::Clock& clock_;
  const JournalLimits limits_;
  base::Log& log_;
  ChangeBuffer changes_;

  // Held across writes to the disk.
  base::Mutex mutex_ ABSL_ACQUIRED_BEFORE(quick_mutex_);
  Store& store_ ABSL_GUARDED_BY(mutex_);
  Phase phase_ ABSL_GUARDED_BY(mutex_) = Phase::kNotStarted;
  bool saving_ ABSL_GUARDED_BY(mutex_) = false;
  Timeline timeline_ ABSL_GUARDED_BY(mutex_);
  // How far the wall clock was ahead of the timeline in the last record.
  Time wall_lead_ ABSL_GUARDED_BY(mutex_){};
  std::map<std::string, std::unique_ptr<TenantFeed>> feeds_ ABSL_GUARDED_BY(mutex_);
  std::vector<TenantEvent> events_ ABSL_GUARDED_BY(mutex_);
  RecentHashes recent_ ABSL_GUARDED_BY(mutex_);
  // Kept while changes keep coming: new memory would cost more in page faults than the rest.
  std::vector<uint64_t> fresh_ ABSL_GUARDED_BY(mutex_);
  std::string record_ ABSL_GUARDED_BY(mutex_);

  mutable base::Mutex quick_mutex_;
  State state_ ABSL_GUARDED_BY(quick_mutex_);
  // When, on the monotonic clock, the snapshot's age was 0.
  std::chrono::nanoseconds born_at_ ABSL_GUARDED_BY(quick_mutex_){};
  // Records that the running save has yet to copy.
  struct Backlog {
    std::vector<std::string> records;
    size_t waiting_bytes = 0;
    bool overflowed = false;
  } backlog_ ABSL_GUARDED_BY(quick_mutex_);
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_LIVE_JOURNAL_H_
