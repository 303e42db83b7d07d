#include "snapshot/live/save_keeper.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_format.h"
#include "snapshot/describe.h"
#include "snapshot/errors.h"
#include "snapshot/live/disk_plan.h"
#include "snapshot/live/pacer.h"

namespace slabcached::snapshot {
namespace {

using std::chrono::milliseconds;

constexpr milliseconds kPoll(250);
constexpr milliseconds kBudgetPoll(20);
constexpr std::chrono::hours kShelfGrace(1);
// What even an empty save makes a store write.
constexpr uint64_t kSaveOverhead = 64 << 10;

uint64_t UsedMemory(const tenants::PoolStats& pool) { return pool.used_pages * pool.page_size; }

}  // namespace

void SaveKeeper::SetInterval(milliseconds interval) {
  base::MutexLock lock(mutex_);
  interval_ = interval;
  changed_.NotifyAll();
}

void SaveKeeper::SpareShelf(uint64_t bytes) {
  base::MutexLock lock(mutex_);
  shelf_bytes_ = bytes;
  shelf_until_ = registry_.clock().Monotonic() + kShelfGrace;
}

uint64_t SaveKeeper::SparedBytes() const {
  base::MutexLock lock(mutex_);
  return registry_.clock().Monotonic() < shelf_until_ ? shelf_bytes_ : 0;
}

uint64_t SaveKeeper::CountedBytes(const Journal::State& state) const {
  const uint64_t bytes = state.snapshot.value_or(SnapshotSummary()).total_bytes();
  return bytes - std::min(bytes, SparedBytes());
}

void SaveKeeper::Run() {
  while (const std::optional<Job> job = WaitUntilDue()) {
    const absl::Status status = Save(*job);
    base::MutexLock lock(mutex_);
    // If someone has asked for it, it is made again.
    if (held_ && absl::IsCancelled(status)) --begun_;
    saving_ = false;
    changed_.NotifyAll();
  }
}

void SaveKeeper::Hold() {
  base::MutexLock lock(mutex_);
  held_ = true;
  board_.SetCancelled(true);
  changed_.NotifyAll();
  while (saving_) changed_.Wait(mutex_);
}

void SaveKeeper::Resume() {
  board_.SetCancelled(false);
  base::MutexLock lock(mutex_);
  held_ = false;
  changed_.NotifyAll();
}

void SaveKeeper::Stop() {
  base::MutexLock lock(mutex_);
  stopping_ = true;
  changed_.NotifyAll();
}

absl::Status SaveKeeper::SaveFinally() { return Save({.kind = SaveKind::kFinal}); }

uint64_t SaveKeeper::Request() {
  base::MutexLock lock(mutex_);
  changed_.NotifyAll();
  return wanted_ = begun_ + 1;
}

absl::Status SaveKeeper::Await(uint64_t number) {
  base::MutexLock lock(mutex_);
  while (succeeded_ + failed_ < number && !stopping_) changed_.Wait(mutex_);
  if (succeeded_ + failed_ < number) return absl::CancelledError("the server is stopping");
  return last_error_.empty() ? absl::OkStatus() : absl::UnavailableError(last_error_);
}

void SaveKeeper::Describe(Report& report) const {
  base::MutexLock lock(mutex_);
  report.saves = succeeded_;
  report.save_failures = failed_;
  report.last_save_duration = last_duration_;
  report.last_save_error = last_error_;
}

// A restore reads all of the journal into memory.
uint64_t SaveKeeper::HopelessJournal() const {
  return 4 * JournalLimits::ForMemory(registry_.pool_stats().memory).long_bytes;
}

std::optional<SaveKeeper::Job> SaveKeeper::WaitUntilDue() {
  while (true) {
    const Journal::State state = journal_.state();
    const Need need = Examine(state);
    base::MutexLock lock(mutex_);
    if (stopping_) return std::nullopt;
    if (held_) {
      changed_.Wait(mutex_);
      continue;
    }
    if (wanted_ > begun_) {
      ++begun_;
      saving_ = true;
      return Job{};
    }
    // While writing behind is short of the budget, it knows better what to spend it on.
    const milliseconds interval = state.changed && !state.behind ? interval_ : milliseconds(0);
    if (IsSaveDue(registry_.clock().Monotonic(), interval, last_, need)) {
      ++begun_;
      saving_ = true;
      const bool compacts = need == Need::kCompaction && state.behind;
      return Job{compacts ? SaveKind::kCompaction : SaveKind::kWhole, /*budgeted=*/true};
    }
    changed_.WaitFor(mutex_, interval_ == milliseconds(0) ? kPoll : std::min(interval_, kPoll));
  }
}

Need SaveKeeper::Examine(const Journal::State& state) {
  const SnapshotSummary snapshot = state.snapshot.value_or(SnapshotSummary());
  if (state.unpublished && snapshot.journal_bytes > HopelessJournal()) {
    journal_.GiveUp(absl::ResourceExhaustedError("it has grown too long, since saves fail"));
  }
  if (state.halted || state.unpublished) return Need::kRepair;
  const tenants::PoolStats pool = registry_.pool_stats();
  // What a restore has left out for lack of room is no reason to rewrite an idle cache.
  const bool bloated =
      state.changed && CountedBytes(state) > CompactionSize(pool.memory, UsedMemory(pool));
  const JournalLimits limits = JournalLimits::ForMemory(pool.memory);
  // A shelf may have come with counts that were about to call for a save.
  const uint64_t slack = SparedBytes() != 0 ? 2 : 1;
  const bool long_journal = snapshot.journal_bytes > limits.long_bytes ||
                            state.records > slack * limits.many_records ||
                            state.blocks > slack * limits.many_blocks;
  return bloated || long_journal ? Need::kCompaction : Need::kNone;
}

absl::Status SaveKeeper::Save(Job job) {
  board_.Begin(Activity::kSaving);
  log_.Info("snapshot: saving to " + path_);
  absl::Status status = SaveOrMakeRoom(job);
  const milliseconds took = board_.End();
  // It has made way for the final save.
  if (absl::IsCancelled(status)) return status;
  if (status.ok()) {
    const SnapshotSummary saved = journal_.state().snapshot.value_or(SnapshotSummary());
    log_.Info(absl::StrFormat("snapshot: saved %d items (%s) in %s", saved.items,
                              DescribeBytes(saved.bytes), DescribeDuration(took)));
  } else {
    log_.Error("snapshot: the save failed: " + Message(status));
  }
  const bool within_budget = job.budgeted && journal_.budget().bytes_per_second() != 0;
  base::MutexLock lock(mutex_);
  ++(status.ok() ? succeeded_ : failed_);
  if (status.ok()) {
    last_duration_ = took;
    shelf_bytes_ = 0;
  }
  last_error_ = Message(status);
  last_ = {registry_.clock().Monotonic(), status.ok() && within_budget ? milliseconds(0) : took,
           !status.ok()};
  changed_.NotifyAll();
  return status;
}

absl::Status SaveKeeper::SaveOrMakeRoom(Job job) {
  const uint64_t written_before = journal_.state().written.saves;
  FailedSave failed{.final = job.kind == SaveKind::kFinal, .progress = {}};
  absl::Status status = Attempt(job, failed.progress);
  if (!absl::IsResourceExhausted(status)) return status;
  const Journal::State state = journal_.state();
  failed.bytes_written = state.written.saves - written_before;
  failed.used_memory = UsedMemory(registry_.pool_stats());
  uint64_t kept = 0;
  for (const auto& feed : journal_.feeds()) {
    kept += feed->kept_items();
    failed.items += feed->tenant().cache().item_count();
  }
  // If the journal has lost the snapshot meanwhile, that has made room too.
  if (state.snapshot ? !ShouldGiveWay(*state.snapshot, kept, failed) : !failed.final) return status;
  log_.Warning("snapshot: the earlier snapshot gives way to the save: " + Message(status));
  if (!journal_.GiveWay().ok()) return status;
  if (job.kind == SaveKind::kCompaction) job.kind = SaveKind::kWhole;
  return Attempt(job, failed.progress);
}

absl::Status SaveKeeper::Attempt(Job job, Progress& reached) {
  Pacer pacer;
  uint64_t charged = journal_.state().written.saves;
  const auto charge = [&](uint64_t more) {
    const uint64_t written = journal_.state().written.saves;
    journal_.budget().ChargeSave(written - std::exchange(charged, written) + more);
  };
  absl::Status status = SaveSnapshot(journal_, job.kind, [&](Progress progress) {
    reached = progress;
    if (job.kind != SaveKind::kFinal) pacer.Pace();
    if (job.budgeted) {
      job.budgeted = WaitForBudget();
      charge(0);
    }
    return board_.Note(progress);
  });
  if (job.budgeted) charge(kSaveOverhead);
  return status;
}

bool SaveKeeper::WaitForBudget() {
  while (!journal_.budget().SaveMayGoOn()) {
    if (journal_.state().longest_journal() > HopelessJournal()) return false;
    base::MutexLock lock(mutex_);
    // Someone waits for the next save.
    if (stopping_ || held_ || wanted_ > begun_) return false;
    changed_.WaitFor(mutex_, kBudgetPoll);
  }
  return true;
}

}  // namespace slabcached::snapshot
