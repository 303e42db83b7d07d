#include "snapshot/live/journal.h"

#include <algorithm>
#include <thread>
#include <utility>

#include "absl/container/flat_hash_set.h"
#include "snapshot/errors.h"

namespace slabcached::snapshot {
namespace {

constexpr uint64_t kMiB = 1 << 20;
// A save that fills the disk fails, and then takes a while to free its space.
constexpr int kRetriesDuringSave = 10;
constexpr Time kClockJump(500);

Time WallLead(Stamp stamp) { return stamp.wall - stamp.time; }

absl::Status TooSlow() {
  return absl::ResourceExhaustedError("the disk is too slow for the rate of changes");
}

}  // namespace

JournalLimits JournalLimits::ForMemory(uint64_t memory) {
  return {.buffer_bytes = std::clamp(memory / 32, 16 * kMiB, 256 * kMiB),
          .recent_bytes = std::clamp(memory / 64, kMiB, 64 * kMiB),
          .record_bytes = std::clamp(memory / 256, kMiB / 4, 5 * kMiB / 4),
          .long_bytes = std::max(memory / 16, 8 * kMiB)};
}

Journal::Journal(Store& store, const base::Clock& clock, const JournalLimits& limits,
                 base::Log& log)
    : clock_(clock),
      limits_(limits),
      log_(log),
      changes_(limits.buffer_bytes),
      store_(store),
      timeline_(clock, WallTime(clock)),
      recent_(limits.recent_bytes) {}

void Journal::Follow(const std::vector<std::shared_ptr<tenants::Tenant>>& tenants) {
  absl::flat_hash_set<const tenants::Tenant*> wanted;
  for (const auto& tenant : tenants) wanted.insert(tenant.get());
  base::MutexLock lock(mutex_);
  for (auto feed = feeds_.begin(); feed != feeds_.end();) {
    const FollowedTenant& followed = feed->second->followed();
    if (wanted.contains(followed.tenant.get())) {
      ++feed;
    } else {
      events_.push_back({.tenant = followed.id, .emptied = true});
      feed = feeds_.erase(feed);
    }
  }
  for (const auto& tenant : tenants) {
    std::unique_ptr<TenantFeed>& feed = feeds_[tenant->name()];
    if (!feed) feed = std::make_unique<TenantFeed>(FollowedTenant{tenant, NewTenantId()}, changes_);
  }
  if (!events_.empty()) FlushLocked(/*heartbeat=*/false);
}

void Journal::AdoptTimeline(const Timeline& timeline) {
  base::MutexLock lock(mutex_);
  timeline_ = timeline;
}

std::shared_ptr<tenants::Tenant> Journal::AdoptTenant(const TenantEntry& entry) {
  base::MutexLock lock(mutex_);
  const auto feed = feeds_.find(entry.name);
  if (feed == feeds_.end()) return nullptr;
  std::shared_ptr<tenants::Tenant> tenant = feed->second->followed().tenant;
  feed->second.reset();
  feed->second = std::make_unique<TenantFeed>(FollowedTenant{tenant, entry.id}, changes_);
  return tenant;
}

absl::Status Journal::Start(const SnapshotSummary& snapshot,
                            const std::vector<TenantEvent>& events) {
  base::MutexLock lock(mutex_);
  GoLive(snapshot);
  events_.insert(events_.begin(), events.begin(), events.end());
  // This record also says that the last stop is no longer the clean one.
  FlushLocked(/*heartbeat=*/true);
  return phase_ == Phase::kMustDrop ? Drop() : absl::OkStatus();
}

absl::Status Journal::StartWithoutSnapshot() {
  base::MutexLock lock(mutex_);
  return Drop();
}

size_t Journal::Flush(bool heartbeat) {
  base::MutexLock lock(mutex_);
  return FlushLocked(heartbeat);
}

size_t Journal::FlushLocked(bool heartbeat) {
  if (phase_ == Phase::kNotStarted) return 0;
  if (phase_ == Phase::kMustDrop) Drop().IgnoreError();
  ChangeBuffer::Batch batch = changes_.Take();
  std::vector<TenantEvent> events = std::exchange(events_, {});
  for (const auto& [name, feed] : feeds_) {
    if (const auto event = feed->TakeEvent(timeline_)) events.push_back(*event);
  }
  if (batch.overflowed) {
    Fail(TooSlow());
    base::MutexLock lock(quick_mutex_);
    backlog_.overflowed = true;
  }
  size_t changes = 0;
  const auto write = [&]() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    const Stamp stamp = timeline_.NewStamp();
    wall_lead_ = WallLead(stamp);
    EncodeJournalRecord(stamp, events, fresh_, record_);
    Write(record_);
    events.clear();
    fresh_.clear();
  };
  for (const ChangeBuffer::Chunk& chunk : batch.chunks) {
    changes += chunk.size();
    if (phase_ == Phase::kLive || saving_) recent_.Filter(chunk, fresh_);
    if (fresh_.size() * sizeof(uint64_t) >= limits_.record_bytes) write();
  }
  // Or a restore would take a jump of the wall clock for downtime.
  const bool jumped = std::chrono::abs(WallLead(timeline_.NewStamp()) - wall_lead_) > kClockJump;
  if (heartbeat || jumped || !events.empty() || !fresh_.empty()) write();
  changes_.Recycle(std::move(batch.chunks));
  if (changes == 0) {
    fresh_.shrink_to_fit();
    std::string().swap(record_);
  }
  return changes;
}

void Journal::Write(const std::string& record) {
  if (phase_ == Phase::kLive) {
    absl::Status status = store_.AppendJournal(record);
    for (int left = saving_ ? kRetriesDuringSave : 1; left > 0 && !status.ok(); --left) {
      std::this_thread::sleep_for(limits_.retry_delay);
      status = store_.AppendJournal(record);
    }
    if (!status.ok()) Fail(status);
  }
  base::MutexLock lock(quick_mutex_);
  if (state_.snapshot) state_.snapshot->journal_bytes += record.size();
  if (!saving_) return;
  backlog_.waiting_bytes += record.size();
  backlog_.overflowed |= backlog_.waiting_bytes > 2 * limits_.buffer_bytes;
  if (!backlog_.overflowed) backlog_.records.push_back(record);
}

void Journal::GiveUp(const absl::Status& cause) {
  base::MutexLock lock(mutex_);
  Fail(cause);
}

void Journal::Fail(const absl::Status& cause) {
  if (phase_ != Phase::kLive) return;
  const absl::Status dropped = Drop();
  log_.Error("snapshot: cannot keep the journal (" + Message(cause) + ")" +
             (dropped.ok()
                  ? "; the snapshot is dropped, so a crash before the next save starts cold"
                  : " or drop the snapshot (" + Message(dropped) +
                        "); remove it before a restart, or stale items may come back"));
  base::MutexLock lock(quick_mutex_);
  ++state_.failures;
  state_.last_error = Message(cause);
}

absl::Status Journal::Drop() {
  absl::Status status = store_.Drop();
  phase_ = status.ok() ? Phase::kNoSnapshot : Phase::kMustDrop;
  base::MutexLock lock(quick_mutex_);
  state_.snapshot.reset();
  return status;
}

void Journal::GoLive(const SnapshotSummary& snapshot) {
  phase_ = Phase::kLive;
  base::MutexLock lock(quick_mutex_);
  state_.snapshot = snapshot;
  born_at_ = clock_.Monotonic() - snapshot.age;
}

absl::StatusOr<Journal::Save> Journal::BeginSave() {
  base::MutexLock lock(mutex_);
  absl::StatusOr<std::unique_ptr<Store::Writer>> out = store_.BeginSave();
  if (!out.ok()) return out.status();
  // The cursors will see these changes, so only the published snapshot needs them.
  FlushLocked(/*heartbeat=*/false);
  recent_.Clear();
  saving_ = true;
  Save save{*std::move(out), {}, timeline_};
  for (const auto& [name, feed] : feeds_) save.tenants.push_back(feed->followed());
  base::MutexLock quick_lock(quick_mutex_);
  backlog_ = {};
  return save;
}

absl::Status Journal::CopyBacklog(SnapshotWriter& writer) {
  std::vector<std::string> records;
  {
    base::MutexLock lock(quick_mutex_);
    if (backlog_.overflowed) return TooSlow();
    records.swap(backlog_.records);
    backlog_.waiting_bytes = 0;
  }
  for (const std::string& record : records) SLAB_RETURN_IF_ERROR(writer.AddJournalRecord(record));
  return absl::OkStatus();
}

absl::Status Journal::Publish(SnapshotWriter& writer, bool clean_stop) {
  base::MutexLock lock(mutex_);
  FlushLocked(/*heartbeat=*/false);
  SLAB_RETURN_IF_ERROR(CopyBacklog(writer));
  Manifest& manifest = writer.manifest();
  manifest.published_at = timeline_.NewStamp();
  for (TenantEntry& tenant : manifest.tenants) {
    tenant.alive_at = manifest.published_at.time;
    tenant.clean_stop = clean_stop;
  }
  SLAB_RETURN_IF_ERROR(writer.Publish());
  saving_ = false;
  SnapshotSummary summary{.age = timeline_.Now() - manifest.begun_at,
                          .items = manifest.items(),
                          .bytes = manifest.bytes()};
  for (const BlockEntry& block : manifest.journal_blocks) summary.journal_bytes += block.bytes;
  GoLive(summary);
  return absl::OkStatus();
}

void Journal::EndSave() {
  base::MutexLock lock(mutex_);
  saving_ = false;
  base::MutexLock quick_lock(quick_mutex_);
  backlog_ = {};
}

Journal::State Journal::state() const {
  base::MutexLock lock(quick_mutex_);
  State state = state_;
  if (state.snapshot) state.snapshot->age = std::chrono::floor<Time>(clock_.Monotonic() - born_at_);
  return state;
}

}  // namespace slabcached::snapshot
