// What is behind a Manager.

#ifndef SLABCACHED_SNAPSHOT_LIVE_MANAGER_IMPL_H_
#define SLABCACHED_SNAPSHOT_LIVE_MANAGER_IMPL_H_

#include <algorithm>
#include <set>
#include <thread>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/str_format.h"
#include "base/mutex.h"
#include "base/thread_name.h"
#include "snapshot/describe.h"
#include "snapshot/errors.h"
#include "snapshot/live/activity_board.h"
#include "snapshot/live/cas_lease.h"
#include "snapshot/live/disk_plan.h"
#include "snapshot/live/journal.h"
#include "snapshot/live/legacy.h"
#include "snapshot/live/pacer.h"
#include "snapshot/live/restore.h"
#include "snapshot/live/save_keeper.h"
#include "snapshot/live/schedule.h"
#include "snapshot/live/shared_store.h"
#include "snapshot/manager.h"
#include "snapshot/stores/folder.h"

namespace slabcached::snapshot {

// Two threads: one loads the items and then saves, and the other writes the journal.
class Manager::Impl {
 public:
  using milliseconds = std::chrono::milliseconds;
  using nanoseconds = std::chrono::nanoseconds;
  using steady_clock = std::chrono::steady_clock;

  Impl(Settings settings, Folder folder, tenants::Registry& registry, base::Log& log)
      : registry_(registry),
        clock_(registry.clock()),
        log_(log),
        folder_(std::move(folder)),
        lease_(folder_, clock_),
        journal_(store_, clock_,
                 {.limits = JournalLimits::ForMemory(registry.pool_stats().memory),
                  .page_size = registry.pool_stats().page_size,
                  .write_behind = settings.after_crash == AfterCrash::kRestore,
                  .prepare = [this] { return PrepareFolder(); }},
                 log),
        board_(clock_, log),
        saves_(journal_, board_, registry, folder_.path(), log),
        settings_(std::move(settings)) {
    if (folder_.is_open()) store_.Attach(folder_.store());
    lease_.Cover(registry_.List());
    SetSchedule(this->settings());
  }

  ~Impl() {
    StopThreads();
    journal_.Flush();
    if (serving_) lease_.Release();
  }

  void SetTenants(const std::vector<std::string>& persistent) {
    const std::set<std::string> names(persistent.begin(), persistent.end());
    base::MutexLock lock(tenants_mutex_);
    std::vector<std::shared_ptr<tenants::Tenant>> tenants = registry_.List();
    lease_.Cover(tenants);
    std::erase_if(tenants, [&](const auto& tenant) { return !names.contains(tenant->name()); });
    journal_.Follow(tenants);
  }

  void SetSchedule(const Settings& settings) {
    {
      base::MutexLock lock(mutex_);
      settings_.max_age = settings.max_age;
      settings_.write_budget = settings.write_budget;
    }
    saves_.SetInterval(settings.interval);
    PlanWrites();
  }

  void OnFolderRemade(std::function<void()> callback) {
    base::MutexLock lock(mutex_);
    on_remade_ = std::move(callback);
  }

  absl::Status Restore() {
    std::optional<milliseconds> wait = settings().restore_wait;
    base::MutexLock lifecycle(lifecycle_mutex_);
    const steady_clock::time_point began_at = steady_clock::now();
    board_.Begin(Activity::kRestoring);
    auto restorer = std::make_unique<Restorer>(store_, journal_, registry_, settings(), log_);
    absl::Status status = board_.Note({});
    if (status.ok()) {
      log_.Info(absl::StrFormat("snapshot: restoring from %s (%s store)", folder_.path(),
                                folder_.store_name()));
      status = restorer->Begin();
    }
    // No request may come before a damaged snapshot is out of the way.
    if (!status.ok()) wait.reset();
    journal_.set_loading(true);
    save_thread_ = std::thread([this, status, owned = std::move(restorer)]() mutable {
      base::SetThreadName("snapshot-save");
      LoadThenSave(std::move(owned), status);
    });
    status = AwaitLoad(wait ? std::optional(began_at + *wait) : std::nullopt);
    if (status.ok() && !journal_.TryStart()) {
      log_.Warning("snapshot: cannot write the journal, so the ports wait for all the items");
      AllowCancel();
      status = AwaitLoad(std::nullopt);
    }
    if (status.ok()) status = journal_.Start();
    if (status.ok()) status = lease_.Renew();
    if (!status.ok()) {
      StopThreads();
      return Within("cannot use the snapshot in " + folder_.path(), status);
    }
    journal_thread_ = std::thread([this] { KeepJournal(); });
    base::MutexLock lock(mutex_);
    serving_ = true;
    changed_.NotifyAll();
    return status;
  }

  void CancelRestore() {
    base::MutexLock lock(mutex_);
    if (may_cancel_) board_.SetCancelled(cancelled_ = true);
  }

  void AwaitRestore() {
    base::MutexLock lock(mutex_);
    while (serving_ && !loaded_) changed_.Wait(mutex_);
  }

  bool VoidOrphans(const std::set<std::string>& tenants) {
    if (tenants.empty()) return true;
    AwaitRestore();
    return journal_.VoidOrphans(tenants);
  }

  bool restoring() const {
    base::MutexLock lock(mutex_);
    return !loaded_;
  }

  absl::Status Close() {
    CancelRestore();
    base::MutexLock lifecycle(lifecycle_mutex_);
    lease_.AnnounceStop();
    AwaitRestore();
    StopThreads();
    bool spare_snapshot = false;
    {
      base::MutexLock lock(mutex_);
      if (!std::exchange(serving_, false)) return absl::OkStatus();
      spare_snapshot = left_behind_;
    }
    board_.SetCancelled(false);
    absl::Status status;
    // A start that has changed nothing does not cost what it left out.
    if (const Journal::State state = journal_.state();
        spare_snapshot && state.snapshot && !state.changed && report().saves == 0) {
      journal_.NoteCleanStop();
    } else {
      status = saves_.SaveFinally();
      // If the save could not even begin, the last changes have yet to reach the journal.
      journal_.Flush();
    }
    lease_.Release();
    return status;
  }

  // manager_handover.cc
  std::string WindDown();
  void CarryOn();
  void Detach();
  bool LetGo(bool continued);
  void AwaitWith(const StoreRegistry& stores) { stores_ = stores; }
  absl::Status Inherit(std::string_view legacy);
  absl::Status TakeFolder(const std::function<bool()>& await_release);
  void FinishArrival(bool all);
  TenantFeed* InheritedFeed(const tenants::Tenant& tenant) const;

  SaveKeeper& saves() { return saves_; }

  Report report() {
    Report report;
    report.store = folder_.kind();
    report.store_name = folder_.store_name();
    report.path = folder_.path();
    // Before the journal, so that a save which is counted is also the snapshot.
    saves_.Describe(report);
    {
      base::MutexLock lock(mutex_);
      report.restore = summary_;
    }
    board_.Describe(report);
    Journal::State journal = journal_.state();
    report.snapshot = journal.snapshot;
    report.journal_failures = journal.failures;
    report.last_journal_error = std::move(journal.last_error);
    report.written = journal.written;
    report.write_budget = journal_.budget().bytes_per_second();
    const bool keeps = journal.snapshot && settings().after_crash == AfterCrash::kRestore;
    for (const auto& feed : journal_.feeds()) {
      const uint64_t items = feed->tenant().cache().item_count();
      report.items += items;
      if (keeps) report.kept_items += std::min(feed->kept_items(), items);
    }
    return report;
  }

 private:
  absl::Status StartJournal(bool sound);
  bool ContinueSnapshot();

  Settings settings() const {
    base::MutexLock lock(mutex_);
    return settings_;
  }

  absl::Status PrepareFolder() {
    const bool emptied = !Exists(Folder::StatePath(folder_.path()));
    SLAB_RETURN_IF_ERROR(lease_.PrepareForSave());
    std::function<void()> callback;
    {
      base::MutexLock lock(mutex_);
      callback = on_remade_;
    }
    if (emptied && callback) callback();
    return absl::OkStatus();
  }

  void AllowCancel() {
    base::MutexLock lock(mutex_);
    may_cancel_ = true;
  }

  // Until the items are in, or until the deadline. From then on the restore cannot be cancelled.
  absl::Status AwaitLoad(std::optional<steady_clock::time_point> deadline) {
    base::MutexLock lock(mutex_);
    while (!loaded_) {
      if (!deadline || cancelled_) {
        changed_.Wait(mutex_);
      } else if (steady_clock::now() < *deadline) {
        changed_.WaitFor(mutex_, *deadline - steady_clock::now());
      } else {
        break;
      }
    }
    may_cancel_ = false;
    // One that came too late must not cancel the saves.
    board_.SetCancelled(false);
    return loaded_.value_or(absl::OkStatus());
  }

  void LoadThenSave(std::unique_ptr<Restorer> restorer, absl::Status status) {
    if (status.ok()) status = restorer->Load([this](Progress done) { return board_.Note(done); });
    RestoreSummary summary = restorer->summary();
    const bool left_behind = restorer->shelved() || !status.ok();
    const uint64_t first_volume = restorer->first_volume();
    saves_.SpareShelf(restorer->shelved_bytes());
    restorer.reset();
    if (absl::IsDataLoss(status)) status = SetAside(status, summary);
    journal_.set_loading(false);
    summary.duration = board_.End();
    if (status.ok()) LogRestore(summary);
    {
      base::MutexLock lock(mutex_);
      left_behind_ = left_behind;
      if (status.ok() || !may_cancel_) summary_ = std::move(summary);
      loaded_ = status;
      changed_.NotifyAll();
      while (!serving_ && !stopping_) changed_.Wait(mutex_);
      if (!serving_) return;
    }
    if (!status.ok() && !absl::IsCancelled(status)) {
      log_.Error("snapshot: the restore has ended early: " + Message(status));
    }
    // What a kill has left of the snapshot before.
    if (status.ok() && !left_behind) store_.FreeVolumesBefore(first_volume).IgnoreError();
    saves_.Run();
  }

  absl::Status SetAside(const absl::Status& damage, RestoreSummary& summary) {
    summary = {.items = {}, .cold_start_cause = "the snapshot is damaged: " + Message(damage)};
    return journal_.StartCold([&] {
      const absl::StatusOr<std::string> aside = folder_.SetAsideDamaged();
      log_.Error(
          "snapshot: " + summary.cold_start_cause + "; its files " +
          (aside.ok() ? "are kept in " + *aside : "cannot be kept: " + Message(aside.status())));
    });
  }

  void LogRestore(const RestoreSummary& summary) {
    const std::string left_out = DescribeLeftOut(summary.items);
    if (summary.items.restored == 0 && left_out.empty()) {
      log_.Info("snapshot: nothing to restore, starting cold");
      return;
    }
    log_.Info(absl::StrFormat("snapshot: restored %d items in %s%s%s", summary.items.restored,
                              DescribeDuration(summary.duration),
                              summary.after_crash ? ", after a crash" : "", left_out));
  }

  void PlanWrites() {
    const tenants::PoolStats pool = registry_.pool_stats();
    const uint64_t size = saves_.CountedBytes(journal_.state());
    // Items that are still to load will use memory too.
    const uint64_t used = restoring() ? pool.memory : pool.used_pages * pool.page_size;
    journal_.budget().SetTerms({settings().write_budget.value_or(DefaultWriteBudget(pool.memory)),
                                SaveShare(size, CompactionSize(pool.memory, used))});
  }

  void KeepJournal() {
    base::SetThreadName("snapshot-log");
    nanoseconds beat_at = clock_.Monotonic();
    bool lease_holds = true;
    LoadGauge gauge;
    // From the start of one round to the start of the next, however slow the disk is.
    milliseconds wait(100);
    for (auto round_at = steady_clock::now(); SleepUntil(round_at + wait);) {
      round_at = steady_clock::now();
      const bool heartbeat = std::chrono::floor<milliseconds>(clock_.Monotonic() - beat_at) >=
                             HeartbeatPeriod(settings().max_age);
      if (heartbeat) beat_at = clock_.Monotonic();
      PlanWrites();
      journal_.set_busy(gauge.OthersAreBusy());
      {
        base::MutexLock lock(store_.right_of_way());
        wait = NextJournalWait(wait, journal_.Flush(heartbeat));
      }
      const absl::Status renewed = lease_.Renew();
      if (std::exchange(lease_holds, renewed.ok()) && !renewed.ok()) {
        log_.Error("snapshot: CAS values may repeat after a crash: " + Message(renewed));
      }
    }
  }

  // Returns false when it is time to stop.
  bool SleepUntil(steady_clock::time_point time) {
    // Others need a turn at the journal and the store.
    constexpr milliseconds kShortestRest(20);
    const nanoseconds wait = std::max<nanoseconds>(time - steady_clock::now(), kShortestRest);
    base::MutexLock lock(mutex_);
    if (!stopping_) changed_.WaitFor(mutex_, wait);
    return !stopping_;
  }

  void StopThreads() {
    board_.SetCancelled(true);
    saves_.Stop();
    {
      base::MutexLock lock(mutex_);
      stopping_ = true;
      changed_.NotifyAll();
    }
    if (journal_thread_.joinable()) journal_thread_.join();
    journal_.Flush();
    if (save_thread_.joinable()) save_thread_.join();
  }

  tenants::Registry& registry_;
  const base::Clock& clock_;
  base::Log& log_;
  Folder folder_;
  SharedStore store_;
  CasLease lease_;
  Journal journal_;
  ActivityBoard board_;
  SaveKeeper saves_;
  // What an upgrade has brought. Set before other threads use it.
  std::optional<StoreRegistry> stores_;
  Legacy legacy_;
  absl::flat_hash_map<const tenants::Tenant*, std::shared_ptr<TenantFeed>> inherited_feeds_;
  // Keeps calls of SetTenants in order.
  base::Mutex tenants_mutex_;

  // Held through Restore and Close.
  base::Mutex lifecycle_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);
  std::thread journal_thread_;
  std::thread save_thread_;

  // Never held across the disk or the log.
  mutable base::Mutex mutex_;
  base::CondVar changed_;
  Settings settings_ ABSL_GUARDED_BY(mutex_);
  std::function<void()> on_remade_ ABSL_GUARDED_BY(mutex_);
  // How the loading ended.
  std::optional<absl::Status> loaded_ ABSL_GUARDED_BY(mutex_);
  std::optional<RestoreSummary> summary_ ABSL_GUARDED_BY(mutex_);
  // The snapshot may have items that another start could load.
  bool left_behind_ ABSL_GUARDED_BY(mutex_) = false;
  bool may_cancel_ ABSL_GUARDED_BY(mutex_) = true;
  bool cancelled_ ABSL_GUARDED_BY(mutex_) = false;
  // Restore has succeeded, and Close has yet to come.
  bool serving_ ABSL_GUARDED_BY(mutex_) = false;
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_LIVE_MANAGER_IMPL_H_
