#ifndef SLABCACHED_BENCH_REPLAY_MIXES_LAG_H_
#define SLABCACHED_BENCH_REPLAY_MIXES_LAG_H_

#include <string>

#include "absl/status/statusor.h"
#include "bench/replay/draft.h"

namespace slabcached::bench::replay {

// How far the engine is behind one plain LRU of the same memory, in points of hit ratio. Below 0 it
// is ahead.
struct Lag {
  double overall = 0;
  // The worst among the tenants that do not refill their misses, if there is one. The others may
  // give way to traffic that wins more hits.
  double kept = 0;
  std::string kept_tenant;

  double worst() const { return kept_tenant.empty() || overall > kept ? overall : kept; }
};

// The LRU gets this share of the memory.
absl::StatusOr<Lag> MeasureLag(const Draft& draft, double lru_share = 1);

}  // namespace slabcached::bench::replay

#endif  // SLABCACHED_BENCH_REPLAY_MIXES_LAG_H_
