#include "snapshot/manager.h"

#include <malloc.h>

#include <algorithm>
#include <set>
#include <thread>
#include <utility>

#include "absl/strings/str_format.h"
#include "base/mutex.h"
#include "base/thread_name.h"
#include "snapshot/built_in_stores.h"
#include "snapshot/describe.h"
#include "snapshot/errors.h"
#include "snapshot/live/cas_lease.h"
#include "snapshot/live/journal.h"
#include "snapshot/live/pacer.h"
#include "snapshot/live/restore.h"
#include "snapshot/live/save.h"
#include "snapshot/live/schedule.h"
#include "snapshot/stores/folder.h"

namespace slabcached::snapshot {
namespace {

using std::chrono::milliseconds;
using std::chrono::nanoseconds;

constexpr std::chrono::seconds kProgressPeriod(2);
constexpr milliseconds kPoll(250);
// When saves fail, a journal this many times too long is given up: a restore reads it all.
constexpr uint64_t kHopelessJournal = 8;

// Buffers that a save or a restore has freed would otherwise stay resident.
void ReturnFreeMemory() {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

StoreChoice ChoiceOf(const Settings& settings) {
  return StoreChoice::Of(settings.store, settings.store_name, settings.store_options);
}

}  // namespace

// Two threads: one writes the journal, and the other saves.
class Manager::Impl {
 public:
  Impl(Settings settings, Folder folder, tenants::Registry& registry, base::Log& log)
      : registry_(registry),
        clock_(registry.clock()),
        log_(log),
        folder_(std::move(folder)),
        journal_(folder_.store(), clock_, Limits(), log),
        lease_(folder_, clock_),
        settings_(std::move(settings)) {
    report_.store = folder_.kind();
    report_.store_name = folder_.store_name();
    report_.path = folder_.path();
    lease_.Cover(registry_.List());
  }

  ~Impl() {
    StopThreads();
    journal_.Flush();
    if (restored_) lease_.Release();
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
    base::MutexLock lock(mutex_);
    settings_.interval = settings.interval;
    settings_.max_age = settings.max_age;
    changed_.NotifyAll();
  }

  absl::Status Restore() {
    base::MutexLock lifecycle(lifecycle_mutex_);
    const nanoseconds began_at = Begin(Activity::kRestoring);
    absl::StatusOr<RestoreSummary> summary = RestoreOrStartCold();
    absl::Status status = summary.ok() ? lease_.Renew() : summary.status();
    ReturnFreeMemory();
    if (status.ok()) {
      summary->duration = Since(began_at);
      LogRestore(*summary);
    }
    base::MutexLock lock(mutex_);
    report_.activity = Activity::kIdle;
    report_.progress = {};
    if (!status.ok()) return Within("cannot use the snapshot in " + folder_.path(), status);
    report_.restore = *std::move(summary);
    // A CancelRestore that came too late must not cancel the saves.
    cancelled_ = false;
    last_save_.ended_at = clock_.Monotonic();
    restored_ = true;
    journal_thread_ = std::thread([this] { KeepJournal(); });
    save_thread_ = std::thread([this] { KeepSaving(); });
    return status;
  }

  void CancelRestore() {
    base::MutexLock lock(mutex_);
    if (!report_.restore) cancelled_ = true;
  }

  uint64_t RequestSave() {
    base::MutexLock lock(mutex_);
    changed_.NotifyAll();
    return saves_wanted_ = saves_begun_ + 1;
  }

  absl::Status Save() {
    const uint64_t number = RequestSave();
    base::MutexLock lock(mutex_);
    while (report_.saves_ended() < number && !stopping_) changed_.Wait(mutex_);
    if (report_.saves_ended() < number) return absl::CancelledError("the server is stopping");
    if (report_.last_save_error.empty()) return absl::OkStatus();
    return absl::UnavailableError(report_.last_save_error);
  }

  absl::Status Close() {
    CancelRestore();
    base::MutexLock lifecycle(lifecycle_mutex_);
    StopThreads();
    if (!std::exchange(restored_, false)) return absl::OkStatus();
    {
      base::MutexLock lock(mutex_);
      cancelled_ = false;
    }
    absl::Status status = SaveNow(/*final=*/true);
    // If the save could not even begin, the last changes have yet to reach the journal.
    journal_.Flush();
    lease_.Release();
    return status;
  }

  Report report() const {
    Journal::State journal = journal_.state();
    base::MutexLock lock(mutex_);
    Report report = report_;
    report.snapshot = journal.snapshot;
    report.journal_failures = journal.failures;
    report.last_journal_error = std::move(journal.last_error);
    return report;
  }

 private:
  JournalLimits Limits() const { return JournalLimits::ForMemory(registry_.pool_stats().memory); }
  milliseconds Since(nanoseconds start) const {
    return std::chrono::floor<milliseconds>(clock_.Monotonic() - start);
  }
  Settings settings() const {
    base::MutexLock lock(mutex_);
    return settings_;
  }

  nanoseconds Begin(Activity activity) {
    base::MutexLock lock(mutex_);
    report_.activity = activity;
    return progress_logged_at_ = clock_.Monotonic();
  }

  absl::Status NoteProgress(Progress progress) {
    Activity activity;
    {
      base::MutexLock lock(mutex_);
      if (cancelled_) return absl::CancelledError("the server is stopping");
      report_.progress = progress;
      if (Since(progress_logged_at_) < kProgressPeriod) return absl::OkStatus();
      progress_logged_at_ = clock_.Monotonic();
      activity = report_.activity;
    }
    log_.Info(absl::StrFormat("snapshot: %s, %d of %d items", ActivityName(activity), progress.done,
                              progress.total));
    return absl::OkStatus();
  }

  absl::StatusOr<RestoreSummary> RestoreOrStartCold() {
    SLAB_RETURN_IF_ERROR(NoteProgress({}));
    log_.Info(absl::StrFormat("snapshot: restoring from %s (%s store)", folder_.path(),
                              folder_.store_name()));
    absl::StatusOr<RestoreSummary> summary =
        RestoreSnapshot(folder_.store(), journal_, registry_, settings(), log_,
                        [this](Progress progress) { return NoteProgress(progress); });
    if (!absl::IsDataLoss(summary.status())) return summary;
    const std::string cause = "the snapshot is damaged: " + Message(summary.status());
    const absl::StatusOr<std::string> aside = folder_.SetAsideDamaged();
    log_.Error(
        "snapshot: " + cause + "; its files " +
        (aside.ok() ? "are kept in " + *aside : "cannot be kept: " + Message(aside.status())));
    SLAB_RETURN_IF_ERROR(journal_.StartWithoutSnapshot());
    return RestoreSummary{.items = {}, .cold_start_cause = cause};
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

  absl::Status SaveNow(bool final) {
    const nanoseconds began_at = Begin(Activity::kSaving);
    log_.Info("snapshot: saving to " + folder_.path());
    Pacer pacer;
    absl::Status status = SaveSnapshot(journal_, final, [&](Progress progress) {
      if (!final) pacer.Pace();
      return NoteProgress(progress);
    });
    ReturnFreeMemory();
    const milliseconds took = Since(began_at);
    if (status.ok()) {
      const SnapshotSummary saved = journal_.state().snapshot.value_or(SnapshotSummary());
      log_.Info(absl::StrFormat("snapshot: saved %d items (%s) in %s", saved.items,
                                DescribeBytes(saved.bytes), DescribeDuration(took)));
    } else if (!absl::IsCancelled(status)) {
      log_.Error("snapshot: the save failed: " + Message(status));
    }
    NoteSaveEnded(status, took);
    return status;
  }

  void NoteSaveEnded(const absl::Status& status, milliseconds took) {
    base::MutexLock lock(mutex_);
    report_.activity = Activity::kIdle;
    report_.progress = {};
    // It has made way for the final save.
    if (absl::IsCancelled(status)) return;
    ++(status.ok() ? report_.saves : report_.save_failures);
    if (status.ok()) report_.last_save_duration = took;
    report_.last_save_error = Message(status);
    last_save_ = {clock_.Monotonic(), took, !status.ok()};
    changed_.NotifyAll();
  }

  void KeepSaving() {
    base::SetThreadName("snapshot-save");
    while (WaitUntilDue()) SaveNow(/*final=*/false).IgnoreError();
  }

  // Returns false when it is time to stop.
  bool WaitUntilDue() {
    while (true) {
      const Need need = ExamineJournal();
      base::MutexLock lock(mutex_);
      if (stopping_) return false;
      const milliseconds interval = settings_.interval;
      if (saves_wanted_ > saves_begun_ ||
          IsSaveDue(clock_.Monotonic(), interval, last_save_, need)) {
        ++saves_begun_;
        return true;
      }
      changed_.WaitFor(mutex_, interval == milliseconds(0) ? kPoll : std::min(interval, kPoll));
    }
  }

  Need ExamineJournal() {
    const Report now = report();
    if (!now.snapshot) return now.journal_failures != 0 ? Need::kLostSnapshot : Need::kNone;
    const uint64_t length = now.snapshot->journal_bytes;
    const uint64_t long_bytes = Limits().long_bytes;
    if (length > kHopelessJournal * long_bytes && !now.last_save_error.empty()) {
      journal_.GiveUp(absl::ResourceExhaustedError("it has grown too long, since saves fail"));
    }
    return length > long_bytes ? Need::kLongJournal : Need::kNone;
  }

  void KeepJournal() {
    base::SetThreadName("snapshot-log");
    nanoseconds beat_at = clock_.Monotonic();
    bool lease_holds = true;
    for (milliseconds wait(100); Sleep(wait);) {
      const bool heartbeat = Since(beat_at) >= HeartbeatPeriod(settings().max_age);
      if (heartbeat) beat_at = clock_.Monotonic();
      wait = NextJournalWait(wait, journal_.Flush(heartbeat));
      const absl::Status renewed = lease_.Renew();
      if (std::exchange(lease_holds, renewed.ok()) && !renewed.ok()) {
        log_.Error("snapshot: CAS values may repeat after a crash: " + Message(renewed));
      }
    }
  }

  // Returns false when it is time to stop.
  bool Sleep(milliseconds wait) {
    base::MutexLock lock(mutex_);
    if (!stopping_) changed_.WaitFor(mutex_, wait);
    return !stopping_;
  }

  void StopThreads() {
    {
      base::MutexLock lock(mutex_);
      stopping_ = cancelled_ = true;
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
  Journal journal_;
  CasLease lease_;
  // Keeps calls of SetTenants in order.
  base::Mutex tenants_mutex_;

  // Held through Restore and Close.
  base::Mutex lifecycle_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);
  bool restored_ ABSL_GUARDED_BY(lifecycle_mutex_) = false;
  std::thread journal_thread_;
  std::thread save_thread_;

  // Never held across the disk or the log.
  mutable base::Mutex mutex_;
  base::CondVar changed_;
  Settings settings_ ABSL_GUARDED_BY(mutex_);
  Report report_ ABSL_GUARDED_BY(mutex_);
  SaveHistory last_save_ ABSL_GUARDED_BY(mutex_);
  nanoseconds progress_logged_at_ ABSL_GUARDED_BY(mutex_){};
  uint64_t saves_wanted_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t saves_begun_ ABSL_GUARDED_BY(mutex_) = 0;
  // Ends the restore or the save in hand.
  bool cancelled_ ABSL_GUARDED_BY(mutex_) = false;
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
};

absl::Status Manager::Validate(const Settings& settings) {
  return Validate(settings, BuiltInStores());
}

absl::Status Manager::Validate(const Settings& settings, const StoreRegistry& stores) {
  if (settings.path.empty()) return absl::InvalidArgumentError("snapshots need a path");
  if (settings.interval < milliseconds(0) || settings.max_age < milliseconds(0)) {
    return absl::InvalidArgumentError("a snapshot's interval and max_age cannot be negative");
  }
  return ChoiceOf(settings).Check(stores);
}

absl::StatusOr<std::unique_ptr<Manager>> Manager::Open(const Settings& settings,
                                                       tenants::Registry& registry,
                                                       base::Log& log) {
  return Open(settings, BuiltInStores(), registry, log);
}

absl::StatusOr<std::unique_ptr<Manager>> Manager::Open(const Settings& settings,
                                                       const StoreRegistry& stores,
                                                       tenants::Registry& registry,
                                                       base::Log& log) {
  SLAB_RETURN_IF_ERROR(Validate(settings, stores));
  absl::StatusOr<Folder> folder = Folder::OpenForWriting(settings.path, stores, ChoiceOf(settings));
  if (!folder.ok()) return Within("cannot use the snapshot folder", folder.status());
  return std::unique_ptr<Manager>(
      new Manager(std::make_unique<Impl>(settings, *std::move(folder), registry, log)));
}

Manager::Manager(std::unique_ptr<Impl> impl) : impl_(std::move(impl)) {}
Manager::~Manager() = default;

void Manager::SetTenants(const std::vector<std::string>& persistent) {
  impl_->SetTenants(persistent);
}
void Manager::SetSchedule(const Settings& settings) { impl_->SetSchedule(settings); }
absl::Status Manager::Restore() { return impl_->Restore(); }
void Manager::CancelRestore() { impl_->CancelRestore(); }
uint64_t Manager::RequestSave() { return impl_->RequestSave(); }
absl::Status Manager::Save() { return impl_->Save(); }
absl::Status Manager::Close() { return impl_->Close(); }
Report Manager::report() const { return impl_->report(); }

}  // namespace slabcached::snapshot
