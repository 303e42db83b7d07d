// The part of Manager that passes the folder to another process, with no save and no restore.
//
// The heir follows the tenants under the same ids from before its first request, so it can note
// changes while the folder is still on its way. Until an item has arrived its copy is an orphan.

#include <chrono>
#include <future>
#include <set>
#include <string>
#include <utility>

#include "snapshot/errors.h"
#include "snapshot/format/snapshot_reader.h"
#include "snapshot/live/manager_impl.h"
#include "snapshot/manager.h"

namespace slabcached::snapshot {

std::string Manager::Impl::WindDown() {
  // A write during a round voids the copy that the round made, and only this process knows to make
  // it again.
  journal_.Flush(/*heartbeat=*/false);
  // An item that was marked after it had left would have a copy that nothing voids.
  journal_.set_loading(true);
  saves_.Hold();
  Legacy legacy;
  legacy.tenants = journal_.DescribeTenants();  // It also waits for the round in hand.
  for (const auto& feed : journal_.feeds()) {
    if (feed->orphans()) legacy.with_orphans.insert(feed->id());
  }
  const Journal::State state = journal_.state();
  legacy.cas_floor = lease_.ceiling();
  legacy.has_snapshot = state.snapshot.has_value();
  legacy.changed = state.changed;
  legacy.unpublished = state.unpublished || state.halted;
  legacy.added = state.snapshot.value_or(SnapshotSummary());
  legacy.records = state.records;
  legacy.blocks = state.blocks;
  return EncodeLegacy(legacy);
}

void Manager::Impl::CarryOn() {
  saves_.Resume();
  journal_.set_loading(false);
}

void Manager::Impl::Detach() {
  for (const auto& feed : journal_.feeds()) feed->Retire();
}

bool Manager::Impl::LetGo(bool continued) {
  base::MutexLock lifecycle(lifecycle_mutex_);
  StopThreads();
  if (!continued && !journal_.GiveWay().ok()) {
    log_.Error("snapshot: cannot drop the one in " + folder_.path() +
               "; remove it, or stale items may come back from it");
  }
  const bool sound = journal_.Finish();
  // The lease on CAS values stays, for the heir.
  folder_.LetGo();
  base::MutexLock lock(mutex_);
  serving_ = false;
  return sound;
}

absl::Status Manager::Impl::Inherit(std::string_view legacy) {
  journal_.set_loading(true);
  if (legacy.empty()) return absl::OkStatus();
  std::optional<Legacy> decoded = DecodeLegacy(legacy);
  if (!decoded) return absl::FailedPreconditionError("the snapshot is of a newer format");
  legacy_ = *std::move(decoded);
  lease_.RaiseFloor(legacy_.cas_floor);
  for (const TenantEntry& entry : legacy_.tenants) {
    if (const auto feed = journal_.AdoptTenant(entry, /*emptied=*/false)) {
      inherited_feeds_[&feed->tenant()] = feed;
    }
  }
  return absl::OkStatus();
}

TenantFeed* Manager::Impl::InheritedFeed(const tenants::Tenant& tenant) const {
  const auto found = inherited_feeds_.find(&tenant);
  return found == inherited_feeds_.end() ? nullptr : found->second.get();
}

bool Manager::Impl::ContinueSnapshot() {
  const nanoseconds opened_at = clock_.Monotonic();
  const absl::StatusOr<SnapshotReader> reader = SnapshotReader::OpenHead(store_, WallTime(clock_));
  if (!reader.ok()) return false;
  const Timeline timeline(clock_,
                          reader->now() + std::chrono::floor<Time>(clock_.Monotonic() - opened_at));
  journal_.AdoptSnapshot(reader->manifest(), timeline);
  journal_.CountReplayed(legacy_.added, legacy_.records, legacy_.blocks);
  // The next record would undo a flush that the cache does not await.
  std::set<std::string> flushed;
  for (const TenantEntry& entry : reader->manifest().tenants) {
    const auto tenant = registry_.Find(entry.name);
    const bool awaited = tenant != nullptr && tenant->cache().pending_flush();
    if (reader->FlushFellDue(entry) || (entry.pending_flush != kEndOfTime && !awaited)) {
      flushed.insert(entry.name);
    }
  }
  journal_.VoidOrphans(flushed);
  return true;
}

absl::Status Manager::Impl::TakeFolder(const std::function<bool()>& await_release) {
  // Any longer, and a crash could undo more than its last second.
  constexpr milliseconds kLongestGap(700);
  std::future<absl::Status> started =
      std::async(std::launch::async, [&] { return StartJournal(await_release()); });
  if (started.wait_for(kLongestGap) != std::future_status::ready) {
    folder_.SetUnjournaled(true).IgnoreError();
    log_.Warning("snapshot: the folder is slow to pass over; until it has, a crash starts cold");
  }
  absl::Status status = started.get();
  folder_.SetUnjournaled(!status.ok()).IgnoreError();
  return status;
}

absl::Status Manager::Impl::StartJournal(bool sound) {
  base::MutexLock lifecycle(lifecycle_mutex_);
  const std::string doing = "cannot take over the snapshot in " + folder_.path();
  if (stores_) {
    AwaitFolder(settings(), log_, [] { return true; });
    SLAB_RETURN_IF_ERROR(Within(doing, folder_.Take(*stores_, settings().store_options)));
    store_.Attach(folder_.store());
  }
  if (legacy_.has_snapshot && !(sound && ContinueSnapshot())) {
    log_.Warning("snapshot: its journal was left unfinished, so it is dropped until the next save");
    legacy_.unpublished = true;
  }
  SLAB_RETURN_IF_ERROR(Within(doing, journal_.Start()));
  lease_.Renew().IgnoreError();  // The journal's thread tries again, and tells.
  journal_thread_ = std::thread([this] { KeepJournal(); });
  base::MutexLock lock(mutex_);
  serving_ = true;
  may_cancel_ = false;
  return absl::OkStatus();
}

void Manager::Impl::FinishArrival(bool all) {
  base::MutexLock lifecycle(lifecycle_mutex_);
  for (const auto& [tenant, feed] : std::exchange(inherited_feeds_, {})) {
    if (all && !legacy_.with_orphans.contains(feed->id())) feed->set_orphans(false);
  }
  journal_.NoteArrival(legacy_.changed, legacy_.unpublished);
  journal_.set_loading(false);
  save_thread_ = std::thread([this] {
    base::SetThreadName("snapshot-save");
    saves_.Run();
  });
  base::MutexLock lock(mutex_);
  loaded_ = absl::OkStatus();
  changed_.NotifyAll();
}

std::string Manager::WindDown() { return impl_->WindDown(); }
void Manager::CarryOn() { impl_->CarryOn(); }
void Manager::Detach() { impl_->Detach(); }
bool Manager::LetGo(bool continued) { return impl_->LetGo(continued); }
absl::Status Manager::Inherit(std::string_view legacy) { return impl_->Inherit(legacy); }
absl::Status Manager::TakeFolder(const std::function<bool()>& await_release) {
  return impl_->TakeFolder(await_release);
}
void Manager::FinishArrival(bool all) { impl_->FinishArrival(all); }

bool Manager::KeepsSaved(const tenants::Tenant& tenant) const {
  return impl_->InheritedFeed(tenant) != nullptr;
}

void Manager::OnSavedItem(const tenants::Tenant& tenant, std::string_view key, bool taken) {
  TenantFeed* const feed = impl_->InheritedFeed(tenant);
  if (feed == nullptr) return;
  taken ? feed->CountSaved(1, /*published=*/true) : feed->Void(key);
}

}  // namespace slabcached::snapshot
