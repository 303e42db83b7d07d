#include "bench/replay/mixes/lag.h"

#include "bench/replay/run.h"
#include "bench/replay/target.h"

namespace slabcached::bench::replay {

namespace {

// With fewer, one read is more than a point.
constexpr uint64_t kFewestReads = 100;

double PointsBehind(const Tally& ours, const Tally& lru) {
  return 100 * (lru.hit_ratio().value_or(0) - ours.hit_ratio().value_or(0));
}

}  // namespace

absl::StatusOr<Lag> MeasureLag(const Draft& draft, double lru_share) {
  const absl::StatusOr<Workload> workload = Resolve(draft);
  if (!workload.ok()) return workload.status();
  const auto engine = NewEngineTarget(*workload);
  if (!engine.ok()) return engine.status();
  const absl::StatusOr<Results> ours = Replay(*workload, **engine, {});
  if (!ours.ok()) return ours.status();
  Workload model = *workload;
  model.memory = static_cast<uint64_t>(static_cast<double>(model.memory) * lru_share);
  const absl::StatusOr<Results> lru = Replay(model, *NewLruTarget(model), {});
  if (!lru.ok()) return lru.status();

  Lag lag;
  lag.overall = PointsBehind(Sum(ours->counted), Sum(lru->counted));
  for (size_t tenant = 0; tenant < ours->tenant_count(); ++tenant) {
    if (workload->tenants[tenant].fill || ours->counted[tenant].reads < kFewestReads) continue;
    const double points = PointsBehind(ours->counted[tenant], lru->counted[tenant]);
    if (!lag.kept_tenant.empty() && points <= lag.kept) continue;
    lag.kept = points;
    lag.kept_tenant = ours->name(tenant);
  }
  return lag;
}

}  // namespace slabcached::bench::replay
