// Synthetic tenants from a CSV of cluster statistics, such as Twitter publishes with its traces.

#ifndef SLABCACHED_BENCH_REPLAY_CLUSTERS_H_
#define SLABCACHED_BENCH_REPLAY_CLUSTERS_H_

#include <string>

#include "absl/status/statusor.h"
#include "bench/replay/settings.h"

namespace slabcached::bench::replay {

// The traffic settings for the row whose `cluster` column is `name`. Columns are found by their
// headings; one that is absent, empty or NA sets nothing.
absl::StatusOr<Settings> ClusterSettings(const std::string& path, const std::string& name);

}  // namespace slabcached::bench::replay

#endif  // SLABCACHED_BENCH_REPLAY_CLUSTERS_H_
