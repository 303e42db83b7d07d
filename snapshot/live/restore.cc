#include "snapshot/live/restore.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_format.h"
#include "snapshot/describe.h"
#include "snapshot/errors.h"

namespace slabcached::snapshot {
namespace {

// Clocks are stepped by less than this in ordinary running.
constexpr Time kNotableSetback = std::chrono::seconds(1);
constexpr Round kAllRounds = UINT64_MAX;

// A 64th of the tenant's memory is enough for a write to every item of 128 bytes.
size_t FillerBytes(const TenantEntry& entry, const tenants::Tenant& tenant) {
  return std::max<uint64_t>(std::min(entry.held_bytes, tenant.max_bytes()) / 64, 32 << 10);
}

// Sets the blocks aside that max_age rules out, and returns why; nothing if there are none.
std::string Shelve(const SnapshotReader& reader, Time max_age, TenantEntry& entry) {
  const Time downtime = reader.now() - entry.alive_at;
  const Time gap = std::max(downtime, reader.clock_setback());
  if (max_age == Time(0) || std::max(gap, entry.shelved_for) <= max_age) {
    entry.shelved_before = 0;
    entry.shelved_for = {};
    return "";
  }
  entry.shelved_for = std::max(entry.shelved_for, gap);
  if (gap > max_age) entry.shelved_before = reader.manifest().round + 1;
  if (reader.clock_setback() > max_age) {
    return "the clock has gone back by more than max_age, so the downtime is unknown";
  }
  return absl::StrFormat("the server was down for %s, and max_age is %s",
                         DescribeDuration(entry.shelved_for), DescribeDuration(max_age));
}

}  // namespace

absl::Status Restorer::Begin() {
  const base::Clock& clock = registry_.clock();
  const std::chrono::nanoseconds opened_at = clock.Monotonic();
  absl::StatusOr<SnapshotReader> reader = SnapshotReader::OpenHead(store_, WallTime(clock));
  if (!reader.ok()) return absl::IsNotFound(reader.status()) ? absl::OkStatus() : reader.status();
  reader_ = *std::move(reader);
  records_ = store_.CountRecords().value_or(0);
  if (reader_->clock_setback() > kNotableSetback) {
    log_.Warning("snapshot: the clock has gone back by " +
                 DescribeDuration(reader_->clock_setback()) + ", so no downtime is counted");
  }
  timeline_.emplace(clock,
                    reader_->now() + std::chrono::floor<Time>(clock.Monotonic() - opened_at));
  for (const TenantEntry& entry : reader_->manifest().tenants) Plan(entry);
  if (adopted_) journal_.AdoptSnapshot(reader_->manifest(), *timeline_);
  return absl::OkStatus();
}

void Restorer::Plan(const TenantEntry& entry) {
  summary_.after_crash |= !entry.clean_stop;
  if (!entry.clean_stop && settings_.after_crash == AfterCrash::kDiscard) {
    skips_.push_back(
        {&entry, kAllRounds, "the server did not stop cleanly, and after_crash is \"discard\""});
    return;
  }
  TenantEntry terms = entry;
  const std::string too_old = Shelve(*reader_, settings_.max_age, terms);
  std::shared_ptr<TenantFeed> feed = journal_.AdoptTenant(terms, reader_->FlushFellDue(entry));
  if (feed == nullptr) {
    skips_.push_back({&entry, kAllRounds, "it is not in the configuration, or does not persist"});
    return;
  }
  adopted_ = true;
  cache::Cache& cache = feed->tenant().cache();
  cache.RaiseCasFloor(entry.cas_ceiling);
  cache.AdoptLearnedSizes(entry.learned_sizes);
  if (!too_old.empty()) {
    shelved_ = true;
    skips_.push_back(
        {&entry, terms.shelved_before,
         too_old + "; they stay on the disk until the next save, which a stop makes if anything "
                   "has changed, and which their size calls for only after an hour"});
  }
  if (terms.shelved_before <= reader_->manifest().round) {
    auto filler = std::make_unique<cache::Filler>(cache, FillerBytes(entry, feed->tenant()));
    targets_.push_back({&entry, std::move(feed), std::move(filler), terms.shelved_before});
  }
  // After the filler, which it must end if it falls due while the items load.
  if (entry.pending_flush != kEndOfTime) {
    cache.Flush(cache.Now(), timeline_->ToTick(entry.pending_flush));
  }
}

absl::Status Restorer::Load(Checkpoint checkpoint) {
  // The fillers go when this returns.
  const std::vector<LoadTarget> targets = std::exchange(targets_, {});
  // Otherwise the journal drops the snapshot as it starts.
  if (adopted_) {
    SLAB_RETURN_IF_ERROR(reader_->Replay([&] { return checkpoint({}); }));
    uint64_t blocks = 0;
    for (const TenantEntry& tenant : reader_->manifest().tenants) {
      for (const BlockEntry& block : tenant.blocks) blocks += block.volume != 0 ? 1 : 0;
    }
    journal_.CountReplayed({.journal_bytes = reader_->journal_bytes(),
                            .behind_items = reader_->behind_items(),
                            .behind_bytes = reader_->behind_bytes()},
                           records_, blocks);
  }
  ReportSkips();
  if (targets.empty()) return absl::OkStatus();
  summary_.cold_start_cause.clear();
  return LoadItems(*reader_, targets, registry_, *timeline_, log_, checkpoint, summary_.items);
}

void Restorer::ReportSkips() {
  for (const Skip& skip : skips_) {
    uint64_t items = 0;
    for (const BlockEntry& block : skip.entry->blocks) {
      if (block.round >= skip.before) continue;
      items += block.items;
      if (skip.before != kAllRounds) shelved_bytes_ += block.bytes;
    }
    log_.Warning(absl::StrFormat("snapshot: skipping tenant %s (%d items): %s", skip.entry->name,
                                 items, skip.cause));
    summary_.items.skipped += items;
    summary_.cold_start_cause = absl::StrFormat("tenant %s: %s", skip.entry->name, skip.cause);
  }
}

}  // namespace slabcached::snapshot
