#include "snapshot/live/journal.h"

#include <algorithm>
#include <thread>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "snapshot/errors.h"

namespace slabcached::snapshot {
namespace {

constexpr uint64_t kMiB = 1 << 20;
// A save that fills the disk fails, and then takes a while to free its space.
constexpr int kRetriesDuringSave = 10;
constexpr Time kClockJump(500);
// In a journal this many times too long, a touch counts as a write, which is noted only once.
constexpr uint64_t kTooLongForTouches = 3;
// A round that takes longer writes fewer items the next time.
constexpr Time kSlowRound(200);
constexpr uint64_t kFewestInARound = kMiB / 4;
constexpr uint64_t kFirstInARound = 8 * kMiB;
constexpr uint64_t kMostInARound = 256 * kMiB;
// Each round rewrites the volume's last page.
constexpr uint64_t kRoundOverhead = 4096;

Time WallLead(Stamp stamp) { return stamp.wall - stamp.time; }

// Not kResourceExhausted, which stands for a full disk.
absl::Status TooSlow() {
  return absl::UnavailableError("the disk is too slow for the rate of changes");
}

template <typename Entry>
std::vector<Entry> Slice(const std::vector<Entry>& all, size_t begin, size_t count) {
  return {all.data() + std::min(begin, all.size()),
          all.data() + std::min(begin + count, all.size())};
}

// For a tenant that persisted before: its marks speak of copies that are gone.
void ClearMarks(cache::Cache& cache) {
  if (cache.item_count() == 0) return;
  const std::unique_ptr<cache::Cursor> cursor = cache.NewCursor();
  const cache::Tick now = cache.Now().now;
  while (cursor->Step(now, [](const cache::ItemView& item) { item.MarkSaved(false); })) {
  }
}

}  // namespace

JournalLimits JournalLimits::ForMemory(uint64_t memory) {
  return {.buffer_bytes = std::clamp(memory / 32, 16 * kMiB, 256 * kMiB),
          .record_bytes = std::clamp(memory / 256, kMiB / 4, 5 * kMiB / 4),
          .long_bytes = std::max(memory / 16, 8 * kMiB),
          .many_records = 1 << 16,
          .many_blocks = std::max<uint64_t>(memory >> 14, 1 << 17)};
}

Journal::Journal(Store& store, const base::Clock& clock, Options options, base::Log& log)
    : clock_(clock),
      options_(std::move(options)),
      log_(log),
      store_(store),
      budget_(clock),
      timeline_(clock, WallTime(clock)),
      roster_(options_.limits.buffer_bytes),
      most_in_a_round_(kFirstInARound) {}

void Journal::Follow(const std::vector<std::shared_ptr<tenants::Tenant>>& tenants) {
  absl::flat_hash_set<const tenants::Tenant*> followed;
  const Feeds before = feeds();
  for (const auto& feed : before) followed.insert(&feed->tenant());
  for (const auto& tenant : tenants) {
    if (!followed.contains(tenant.get())) ClearMarks(tenant->cache());
  }
  base::MutexLock lock(mutex_);
  if (!roster_.Follow(tenants)) return;
  ShareFeeds();
  if (phase_ == Phase::kNotStarted) return;
  roster_due_ = true;
  RunRound(Purpose::kChanges);
  base::MutexLock quick_lock(quick_mutex_);
  state_.changed = for_save_.changed = true;
}

void Journal::ShareFeeds() {
  Feeds feeds = roster_.feeds();
  base::MutexLock lock(quick_mutex_);
  feeds_.swap(feeds);
}

std::shared_ptr<TenantFeed> Journal::AdoptTenant(const TenantEntry& entry, bool emptied) {
  base::MutexLock lock(mutex_);
  return roster_.Adopt(entry, emptied);
}

void Journal::AdoptSnapshot(const Manifest& manifest, const Timeline& timeline) {
  base::MutexLock lock(mutex_);
  adopted_ = true;
  timeline_ = timeline;
  round_ = manifest.round;
  ShareFeeds();
  base::MutexLock quick_lock(quick_mutex_);
  SetSnapshot({.age = timeline.Now() - manifest.begun_at,
               .items = manifest.items(),
               .bytes = manifest.bytes()});
}

void Journal::CountReplayed(const SnapshotSummary& found, uint64_t records, uint64_t blocks) {
  base::MutexLock lock(quick_mutex_);
  if (!state_.snapshot) return;
  state_.snapshot->journal_bytes += found.journal_bytes;
  state_.snapshot->behind_items += found.behind_items;
  state_.snapshot->behind_bytes += found.behind_bytes;
  state_.records += records;
  state_.blocks += blocks;
}

absl::Status Journal::Start() {
  base::MutexLock lock(mutex_);
  if (phase_ != Phase::kNotStarted) return absl::OkStatus();
  if (!adopted_) return BecomeBlank();
  if (failed_try_.ok()) {
    Continue();
  } else {
    // The changes of that round are lost, so there is no second try.
    phase_ = Phase::kLive;
    Fail(failed_try_);
  }
  return phase_ == Phase::kMustDrop ? Drop() : absl::OkStatus();
}

bool Journal::TryStart() {
  base::MutexLock lock(mutex_);
  if (phase_ == Phase::kNotStarted && adopted_ && failed_try_.ok()) {
    trying_ = true;
    Continue();
    trying_ = false;
  }
  return failed_try_.ok();
}

void Journal::Continue() {
  phase_ = Phase::kLive;
  // This record voids the tenants that were not adopted, and says that the last stop is no longer
  // the clean one.
  roster_due_ = true;
  RunRound(Purpose::kChanges);
  volume_ = round_;
}

absl::Status Journal::StartCold(absl::FunctionRef<void()> set_aside) {
  base::MutexLock lock(mutex_);
  set_aside();
  return BecomeBlank();
}

absl::Status Journal::BecomeBlank() {
  // Items may have been written behind while a restore was finding the damage.
  const bool has_saved_items = state().written.behind != 0;
  SLAB_RETURN_IF_ERROR(Drop());
  roster_.ForgetEarlierRuns();
  if (has_saved_items) return absl::OkStatus();
  phase_ = Phase::kBlank;
  base::MutexLock lock(quick_mutex_);
  state_.halted = false;
  return absl::OkStatus();
}

size_t Journal::Flush(bool heartbeat) {
  base::MutexLock lock(mutex_);
  return RunRound(heartbeat ? Purpose::kHeartbeat : Purpose::kItems);
}

void Journal::NoteCleanStop() {
  base::MutexLock lock(mutex_);
  RunRound(Purpose::kCleanStop);
}

// The marks stay. Clearing them would race with whoever makes copies, and an unmarked item with a
// good copy could come back stale.
bool Journal::VoidOrphans(const std::set<std::string>& tenants) {
  base::MutexLock lock(mutex_);
  const bool voided = roster_.VoidOrphans(tenants);
  roster_due_ |= voided;
  RunRound(Purpose::kChanges);
  base::MutexLock quick_lock(quick_mutex_);
  if (voided) state_.unpublished = for_save_.voided = true;
  return phase_ != Phase::kMustDrop;
}

size_t Journal::RunRound(Purpose purpose) {
  if (phase_ == Phase::kNotStarted) return 0;
  if (phase_ == Phase::kMustDrop) Drop().IgnoreError();
  const Time began_at = timeline_.Now();
  const bool with_touches =
      state().longest_journal() < kTooLongForTouches * options_.limits.long_bytes;
  JournalRecord record{.clean_stop = purpose == Purpose::kCleanStop};
  const Roster::Taken taken = roster_.Take(timeline_, with_touches, record);
  record.round = ++round_;
  const size_t changes = record.hashes.size() + record.touches.size();
  if (taken.overflowed) Fail(TooSlow());
  if (purpose == Purpose::kItems || purpose == Purpose::kHeartbeat) CopyItems(record);
  roster_.Finish(timeline_, record);
  const bool copied = !record.blocks.empty();
  {
    base::MutexLock lock(quick_mutex_);
    for_save_.overflowed |= taken.overflowed;
    state_.changed |= taken.stirred || copied;
    for_save_.changed |= taken.stirred || copied;
  }
  AddRoster(record);
  // Or a restore would take a jump of the wall clock for downtime.
  const bool jumped = std::chrono::abs(WallLead(timeline_.NewStamp()) - wall_lead_) > kClockJump;
  if (purpose >= Purpose::kHeartbeat || jumped || taken.stirred || copied || record.roster) {
    WriteInParts(std::move(record));
  }
  if (copied) {
    const bool slow = timeline_.Now() - began_at > kSlowRound;
    most_in_a_round_ = std::clamp(slow ? most_in_a_round_ / 2 : most_in_a_round_ * 9 / 8,
                                  kFewestInARound, kMostInARound);
  }
  return changes;
}

void Journal::CopyItems(JournalRecord& record) {
  const bool on = options_.write_behind && !loading_ && budget_.bytes_per_second() != 0;
  const std::vector<Backlog*> backlogs = on ? roster_.Backlogs() : std::vector<Backlog*>();
  if (!backlogs.empty() && phase_ == Phase::kBlank && !has_writer_) {
    if (const absl::Status status = PublishEmpty(); !status.ok()) {
      log_.Error("snapshot: cannot start the journal: " + Message(status));
      CountFailure(status);
      Drop().IgnoreError();
    }
  }
  const bool able = phase_ == Phase::kLive && !state().halted;
  const uint64_t bytes = std::min(budget_.LeftForWritingBehind(), most_in_a_round_);
  absl::Status status;
  if (able && bytes != 0 && !backlogs.empty()) {
    const uint64_t volume = volume_;
    status = write_behind_.Run(
        backlogs, volume, bytes, busy_, timeline_, [&](auto block, TenantBlock entry) {
          const absl::StatusOr<uint64_t> place = store_.AppendToVolume(volume, block);
          if (!place.ok()) return place.status();
          entry.block.volume = volume;
          entry.block.number = *place;
          entry.block.round = record.round;
          record.blocks.push_back(entry);
          return absl::OkStatus();
        });
  }
  if (!status.ok()) {
    log_.Error("snapshot: cannot write items behind, until the next save: " + Message(status));
  }
  const bool behind = able && std::any_of(backlogs.begin(), backlogs.end(),
                                          [](const Backlog* each) { return each->size() != 0; });
  if (!record.blocks.empty()) budget_.ChargeWritingBehind(kRoundOverhead);
  base::MutexLock lock(quick_mutex_);
  state_.behind = behind;
  state_.blocks += record.blocks.size();
  for (const auto& [tenant, block] : record.blocks) {
    const uint64_t cost = block.bytes + WriteBehind::kBlockOverhead;
    budget_.ChargeWritingBehind(cost);
    state_.written.behind += block.bytes;
    state_.snapshot->behind_items += block.items;
    state_.snapshot->behind_bytes += block.bytes;
    for_save_.behind_items += block.items;
    for_save_.behind_bytes += block.bytes;
  }
  if (status.ok()) return;
  state_.halted = for_save_.halted = true;
  state_.last_error = Message(status);
}

absl::Status Journal::PublishEmpty() {
  SLAB_RETURN_IF_ERROR(options_.prepare());
  absl::StatusOr<std::unique_ptr<Store::Writer>> out = store_.BeginSave();
  if (!out.ok()) return out.status();
  SnapshotWriter writer(*std::move(out));
  writer.manifest().begun_at = timeline_.Now();
  volume_ = round_;
  return PublishLocked(writer, /*clean_stop=*/false);
}

void Journal::AddRoster(JournalRecord& record) {
  if (phase_ != Phase::kLive) return;
  // A restore lays the memory out by it. A long roster is looked at less often.
  if (!record.blocks.empty() && timeline_.Now() >= next_roster_check_) {
    next_roster_check_ = timeline_.Now() + Time(1000 + roster_.size());
    roster_due_ |= roster_.HasDrifted();
  }
  if (std::exchange(roster_due_, false)) {
    const absl::StatusOr<uint64_t> records = store_.CountRecords();
    if (!records.ok()) return Fail(records.status());
    roster_record_ = *records + 1;
    record.roster = roster_.Describe(timeline_);
  }
  record.roster_record = roster_record_;
}

void Journal::WriteInParts(JournalRecord record) {
  const size_t most = options_.limits.record_bytes / sizeof(uint64_t);
  const std::vector<uint64_t> hashes = std::exchange(record.hashes, {});
  const std::vector<Touch> touches = std::exchange(record.touches, {});
  std::vector<TenantBlock> blocks = std::exchange(record.blocks, {});
  for (size_t begin = 0, end = 0; begin == 0 || begin < end; begin += most) {
    end = std::max(hashes.size(), touches.size());
    record.hashes = Slice(hashes, begin, most);
    record.touches = Slice(touches, begin, most);
    if (begin + most >= end) record.blocks.swap(blocks);
    record.stamp = timeline_.NewStamp();
    wall_lead_ = WallLead(record.stamp);
    Write(EncodeJournalRecord(record));
    record.roster.reset();
  }
}

void Journal::Write(const std::string& record) {
  if (phase_ == Phase::kLive) {
    absl::Status status = store_.AppendJournal(record);
    for (int left = saving_ ? kRetriesDuringSave : 1; left > 0 && !status.ok(); --left) {
      std::this_thread::sleep_for(options_.limits.retry_delay);
      status = store_.AppendJournal(record);
    }
    if (!status.ok()) Fail(status);
  }
  base::MutexLock lock(quick_mutex_);
  if (state_.snapshot) {
    state_.snapshot->journal_bytes += record.size();
    state_.written.journal += record.size();
    ++state_.records;
  }
  if (!saving_) return;
  for_save_.journal_bytes += record.size();
  for_save_.waiting_bytes += record.size();
  for_save_.overflowed |= for_save_.waiting_bytes > 2 * options_.limits.buffer_bytes;
  if (!for_save_.overflowed) for_save_.records.push_back(record);
}

void Journal::GiveUp(const absl::Status& cause) {
  base::MutexLock lock(mutex_);
  Fail(cause);
}

absl::Status Journal::GiveWay() {
  base::MutexLock lock(mutex_);
  return Drop();
}

void Journal::Fail(const absl::Status& cause) {
  if (phase_ != Phase::kLive) return;
  if (trying_) {
    failed_try_ = cause;
    phase_ = Phase::kNotStarted;
    return;
  }
  const absl::Status dropped = Drop();
  log_.Error("snapshot: cannot keep the journal (" + Message(cause) + ")" +
             (dropped.ok()
                  ? "; the snapshot is dropped, so a crash before the next save starts cold"
                  : " or drop the snapshot (" + Message(dropped) +
                        "); remove it before a restart, or stale items may come back"));
  CountFailure(cause);
}

void Journal::CountFailure(const absl::Status& cause) {
  base::MutexLock lock(quick_mutex_);
  ++state_.failures;
  state_.last_error = Message(cause);
}

absl::Status Journal::Drop() {
  absl::Status status = store_.Drop();
  phase_ = status.ok() ? Phase::kLost : Phase::kMustDrop;
  if (status.ok()) store_.FreeVolumesBefore(saving_ ? volume_ : UINT64_MAX).IgnoreError();
  base::MutexLock lock(quick_mutex_);
  state_.snapshot.reset();
  state_.halted = true;
  return status;
}

void Journal::SetSnapshot(const SnapshotSummary& snapshot) {
  state_.snapshot = snapshot;
  state_.records = state_.blocks = 0;
  born_at_ = clock_.Monotonic() - snapshot.age;
}

absl::StatusOr<Journal::Save> Journal::BeginSave() {
  base::MutexLock lock(mutex_);
  SLAB_RETURN_IF_ERROR(options_.prepare());
  absl::StatusOr<std::unique_ptr<Store::Writer>> out = store_.BeginSave();
  if (!out.ok()) return out.status();
  // The cursors will see these changes, so only the published snapshot needs them.
  RunRound(Purpose::kChanges);
  roster_.SettleBacklogs();
  volume_ = round_;
  saving_ = has_writer_ = true;
  base::MutexLock quick_lock(quick_mutex_);
  for_save_ = {};
  return Save{*std::move(out), roster_.feeds(), timeline_};
}

absl::Status Journal::CopyBacklog(SnapshotWriter& writer) {
  std::vector<std::string> records;
  {
    base::MutexLock lock(quick_mutex_);
    state_.written.saves += writer.bytes_written() - for_save_.counted;
    for_save_.counted = writer.bytes_written();
    if (for_save_.overflowed) return TooSlow();
    records.swap(for_save_.records);
    // These count as the journal's, which the budget does not cover.
    state_.written.journal += for_save_.waiting_bytes;
    for_save_.counted += std::exchange(for_save_.waiting_bytes, 0);
  }
  for (const std::string& record : records) SLAB_RETURN_IF_ERROR(writer.AddJournalRecord(record));
  return absl::OkStatus();
}

absl::Status Journal::Publish(SnapshotWriter& writer, bool clean_stop) {
  base::MutexLock lock(mutex_);
  RunRound(Purpose::kChanges);
  SLAB_RETURN_IF_ERROR(CopyBacklog(writer));
  SLAB_RETURN_IF_ERROR(PublishLocked(writer, clean_stop));
  saving_ = false;
  roster_.ForgetEarlierRuns();
  base::MutexLock quick_lock(quick_mutex_);
  for (const auto& feed : feeds_) feed->NotePublication();
  state_.changed = for_save_.changed;
  state_.halted = for_save_.halted;
  state_.snapshot->behind_items = for_save_.behind_items;
  state_.snapshot->behind_bytes = for_save_.behind_bytes;
  return absl::OkStatus();
}

absl::Status Journal::PublishLocked(SnapshotWriter& writer, bool clean_stop) {
  Manifest& manifest = writer.manifest();
  manifest.published_at = timeline_.NewStamp();
  manifest.round = round_;
  manifest.first_volume = volume_;
  manifest.page_size = options_.page_size;
  // Tenants may have come and gone while the save ran.
  absl::flat_hash_map<TenantId, std::vector<BlockEntry>> blocks;
  for (TenantEntry& tenant : manifest.tenants) blocks[tenant.id] = std::move(tenant.blocks);
  manifest.tenants = roster_.DescribeForSave(timeline_);
  for (TenantEntry& tenant : manifest.tenants) {
    tenant.blocks = std::move(blocks[tenant.id]);
    tenant.alive_at = manifest.published_at.time;
    tenant.clean_stop = clean_stop;
  }
  SLAB_RETURN_IF_ERROR(writer.Publish());
  phase_ = Phase::kLive;
  roster_due_ = false;
  roster_record_ = 0;
  wall_lead_ = WallLead(manifest.published_at);
  SnapshotSummary summary{.age = timeline_.Now() - manifest.begun_at,
                          .items = manifest.items(),
                          .bytes = manifest.bytes()};
  for (const BlockEntry& block : manifest.journal_blocks) summary.journal_bytes += block.bytes;
  base::MutexLock lock(quick_mutex_);
  SetSnapshot(summary);
  return absl::OkStatus();
}

void Journal::EndSave() {
  uint64_t first_volume = 0;
  {
    base::MutexLock lock(mutex_);
    const bool published = !std::exchange(saving_, false);
    if (phase_ == Phase::kBlank) phase_ = Phase::kLost;
    if (published || phase_ == Phase::kLost) first_volume = published ? volume_ : UINT64_MAX;
    has_writer_ = false;
    base::MutexLock quick_lock(quick_mutex_);
    // It has marked items as saved.
    state_.unpublished = !published || for_save_.voided;
    for_save_ = {};
  }
  store_.FreeVolumesBefore(first_volume).IgnoreError();
}

Journal::State Journal::state() const {
  base::MutexLock lock(quick_mutex_);
  State state = state_;
  state.inherited_bytes = for_save_.journal_bytes;
  if (state.snapshot) state.snapshot->age = std::chrono::floor<Time>(clock_.Monotonic() - born_at_);
  return state;
}

Feeds Journal::feeds() const {
  base::MutexLock lock(quick_mutex_);
  return feeds_;
}

}  // namespace slabcached::snapshot
