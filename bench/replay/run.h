// Replays a workload against a target, and counts what happens.

#ifndef SLABCACHED_BENCH_REPLAY_RUN_H_
#define SLABCACHED_BENCH_REPLAY_RUN_H_

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "bench/replay/target.h"
#include "bench/replay/workload.h"

namespace slabcached::bench::replay {

struct Tally {
  uint64_t requests = 0;
  uint64_t reads = 0;
  uint64_t misses = 0;
  uint64_t read_bytes = 0;  // Of the values that were asked for.
  uint64_t missed_bytes = 0;

  Tally& operator+=(const Tally& other) {
    requests += other.requests;
    reads += other.reads;
    misses += other.misses;
    read_bytes += other.read_bytes;
    missed_bytes += other.missed_bytes;
    return *this;
  }
  std::optional<double> hit_ratio() const {
    if (reads == 0) return std::nullopt;
    return 1 - static_cast<double>(misses) / static_cast<double>(reads);
  }
};

Tally Sum(const std::vector<Tally>& tallies);

// A stretch of the run, from the end of the one before.
struct Interval {
  double end_seconds = 0;
  // By tenant. Memory is as it was at the end, and empty unless it was asked for.
  std::vector<Tally> tallies;
  std::vector<std::optional<uint64_t>> memory;
};

struct Results {
  Workload workload;
  // By tenant.
  std::vector<Tally> counted;
  std::vector<TenantState> states;
  // The whole run, in at most a few hundred parts.
  std::vector<Interval> intervals;
  uint64_t requests = 0;
  double counted_from_seconds = 0;
  double real_seconds = 0;
  size_t page_size = 0;

  size_t tenant_count() const { return workload.tenants.size(); }
  const std::string& name(size_t tenant) const { return workload.tenants[tenant].name(); }
};

struct RunOptions {
  // Sends only this tenant's requests, at the times that they have in the whole workload.
  std::optional<size_t> only;
  bool track_memory = false;
  // Called often, with the requests so far and, if it is known, the part of the run that is over.
  std::function<void(uint64_t, std::optional<double>)> on_progress;
};

absl::StatusOr<Results> Replay(const Workload& workload, Target& target, const RunOptions& options);

}  // namespace slabcached::bench::replay

#endif  // SLABCACHED_BENCH_REPLAY_RUN_H_
