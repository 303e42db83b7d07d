#include "snapshot/live/restore.h"

#include <string>
#include <vector>

#include "absl/strings/str_format.h"
#include "snapshot/describe.h"
#include "snapshot/errors.h"
#include "snapshot/format/snapshot_reader.h"
#include "snapshot/live/loader.h"

namespace slabcached::snapshot {
namespace {

// Clocks are stepped by less than this in ordinary running.
constexpr Time kNotableSetback = std::chrono::seconds(1);

// Why the settings rule the tenant out; empty if they do not.
std::string Objection(const TenantEntry& entry, const SnapshotReader& reader,
                      const Settings& settings) {
  if (!entry.clean_stop && settings.after_crash == AfterCrash::kDiscard) {
    return "the server did not stop cleanly, and after_crash is \"discard\"";
  }
  if (settings.max_age == Time(0)) return "";
  const Time downtime = reader.now() - entry.alive_at;
  if (downtime > settings.max_age) {
    return absl::StrFormat("the server was down for %s, and max_age is %s",
                           DescribeDuration(downtime), DescribeDuration(settings.max_age));
  }
  if (reader.clock_setback() > settings.max_age) {
    return "the clock has gone back by more than max_age, so the downtime is unknown";
  }
  return "";
}

struct Plan {
  std::vector<LoadTarget> targets;
  // Tenants whose items are not loaded now, and so must never be.
  std::vector<TenantEvent> voided;
};

Plan MakePlan(const SnapshotReader& reader, Journal& journal, const Settings& settings,
              base::Log& log, RestoreSummary& summary) {
  Plan plan;
  for (const TenantEntry& entry : reader.manifest().tenants) {
    summary.after_crash |= !entry.clean_stop;
    std::string objection = Objection(entry, reader, settings);
    std::shared_ptr<tenants::Tenant> tenant;
    if (objection.empty()) tenant = journal.AdoptTenant(entry);
    if (tenant != nullptr) {
      plan.targets.push_back({&entry, tenant});
      continue;
    }
    if (objection.empty()) objection = "it is not in the configuration, or does not persist";
    log.Warning(absl::StrFormat("snapshot: skipping tenant %s (%d items): %s", entry.name,
                                entry.items(), objection));
    summary.items.skipped += entry.items();
    summary.cold_start_cause = absl::StrFormat("tenant %s: %s", entry.name, objection);
    plan.voided.push_back({.tenant = entry.id, .emptied = true});
  }
  if (!plan.targets.empty()) summary.cold_start_cause.clear();
  return plan;
}

absl::Status Load(SnapshotReader& reader, Plan& plan, const tenants::Registry& registry,
                  const Timeline& timeline, base::Log& log, Checkpoint checkpoint,
                  ItemCounts& counts) {
  std::vector<LoadTarget> with_items;
  for (const LoadTarget& target : plan.targets) {
    const TenantEntry& entry = *target.entry;
    target.tenant->cache().RaiseCasFloor(entry.cas_ceiling);
    target.tenant->cache().AdoptLearnedSizes(entry.learned_sizes);
    if (reader.IsEmptied(entry)) {
      counts.changed += entry.items();
      plan.voided.push_back({.tenant = entry.id, .emptied = true});
    } else {
      with_items.push_back(target);
    }
  }
  SLAB_RETURN_IF_ERROR(LoadItems(reader, with_items, registry, timeline, log, checkpoint, counts));
  // After the items, so that a flush that fell due while they loaded takes them all.
  for (const LoadTarget& target : plan.targets) {
    if (target.entry->pending_flush == kEndOfTime) continue;
    cache::Cache& cache = target.tenant->cache();
    cache.Flush(cache.Now(), timeline.ToTick(target.entry->pending_flush));
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<RestoreSummary> RestoreSnapshot(Store& store, Journal& journal,
                                               const tenants::Registry& registry,
                                               const Settings& settings, base::Log& log,
                                               Checkpoint checkpoint) {
  const base::Clock& clock = registry.clock();
  const std::chrono::nanoseconds opened_at = clock.Monotonic();
  absl::StatusOr<SnapshotReader> reader = SnapshotReader::Open(store, WallTime(clock));
  RestoreSummary summary;
  if (absl::IsNotFound(reader.status())) {
    SLAB_RETURN_IF_ERROR(journal.StartWithoutSnapshot());
    return summary;
  }
  if (!reader.ok()) return reader.status();
  if (reader->clock_setback() > kNotableSetback) {
    log.Warning("snapshot: the clock has gone back by " +
                DescribeDuration(reader->clock_setback()) + ", so no downtime is counted");
  }
  const Timeline timeline(clock,
                          reader->now() + std::chrono::floor<Time>(clock.Monotonic() - opened_at));
  journal.AdoptTimeline(timeline);
  Plan plan = MakePlan(*reader, journal, settings, log, summary);
  SLAB_RETURN_IF_ERROR(Load(*reader, plan, registry, timeline, log, checkpoint, summary.items));
  const Manifest& manifest = reader->manifest();
  const SnapshotSummary snapshot{.age = timeline.Now() - manifest.begun_at,
                                 .items = manifest.items(),
                                 .bytes = manifest.bytes(),
                                 .journal_bytes = reader->journal_bytes()};
  SLAB_RETURN_IF_ERROR(plan.targets.empty() ? journal.StartWithoutSnapshot()
                                            : journal.Start(snapshot, plan.voided));
  return summary;
}

}  // namespace slabcached::snapshot
