// The keys of a workload, as text. A workload file, a row of cluster statistics and the command
// line all come down to these.

#ifndef SLABCACHED_BENCH_REPLAY_SETTINGS_H_
#define SLABCACHED_BENCH_REPLAY_SETTINGS_H_

#include <string>
#include <vector>

#include "absl/status/status.h"
#include "bench/replay/workload.h"

namespace slabcached::bench::replay {

struct Setting {
  std::string key;
  std::string value;
  std::string origin;  // Where the user wrote it, for errors.
};
using Settings = std::vector<Setting>;

// An error that names the setting and where it came from.
absl::Status BadSetting(const Setting& setting, const std::string& cause);

absl::Status Apply(const Setting& setting, Workload& workload);
absl::Status Apply(const Setting& setting, Traffic& traffic);
// Keys of traffic go to the tenant's first phase.
absl::Status Apply(const Setting& setting, TenantSpec& tenant);

template <typename Target>
absl::Status ApplyAll(const Settings& settings, Target& target) {
  for (const Setting& setting : settings) {
    if (absl::Status status = Apply(setting, target); !status.ok()) return status;
  }
  return absl::OkStatus();
}

}  // namespace slabcached::bench::replay

#endif  // SLABCACHED_BENCH_REPLAY_SETTINGS_H_
