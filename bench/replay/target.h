// What a workload is replayed against. Tenants are numbered as in the workload.

#ifndef SLABCACHED_BENCH_REPLAY_TARGET_H_
#define SLABCACHED_BENCH_REPLAY_TARGET_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "bench/replay/batch.h"
#include "bench/replay/workload.h"
#include "tenants/move_log.h"
#include "tenants/tenant.h"

namespace slabcached::bench::replay {

// What a target knows of a tenant, over the whole run.
struct TenantState {
  // In slab pages. Tenants that share a port each get an equal part of its memory.
  std::optional<uint64_t> memory;
  bool shares_port = false;
  uint64_t refused_stores = 0;
  // In process only.
  std::optional<uint64_t> items;
  std::optional<uint64_t> evictions;
  std::optional<tenants::MoveCounts> moves;
  std::vector<tenants::SizingPoint> sizing;
};

class Target {
 public:
  virtual ~Target() = default;

  // Seconds since the run began, on the clock by which the target's items expire.
  virtual double Now() = 0;
  // Called before each batch, with the requests before it and the time that its trace recorded.
  virtual void Pace(uint64_t requests, std::optional<double> recorded_seconds) = 0;
  // Sets `hit` on each request that looks for an item.
  virtual absl::Status Serve(size_t tenant, Batch batch) = 0;

  // For each tenant, as in TenantState.
  virtual std::vector<std::optional<uint64_t>> Memory() = 0;
  // Waits for what is outstanding.
  virtual absl::StatusOr<std::vector<TenantState>> Finish() = 0;
  // 0 if it is not known.
  virtual size_t page_size() const { return 0; }
};

// A registry of this process, on a fake clock. The same workload gives the same result.
absl::StatusOr<std::unique_ptr<Target>> NewEngineTarget(const Workload& workload);

// A model of one plain LRU for all tenants, on the same fake clock. It has no quotas or pages,
// frees items the moment that they expire, and charges each an eighth more than its header, key and
// value, which is what fixed slab classes waste on average.
std::unique_ptr<Target> NewLruTarget(const Workload& workload);

// Servers on loopback that speak memcached's text protocol: one address for all tenants, or one for
// each, in order or as TENANT=ADDRESS.
absl::StatusOr<std::unique_ptr<Target>> NewServerTarget(const Workload& workload,
                                                        const std::vector<std::string>& addresses);

}  // namespace slabcached::bench::replay

#endif  // SLABCACHED_BENCH_REPLAY_TARGET_H_
