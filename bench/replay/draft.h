// A workload as the user wrote it, in files and flags, before its settings are read and checked.

#ifndef SLABCACHED_BENCH_REPLAY_DRAFT_H_
#define SLABCACHED_BENCH_REPLAY_DRAFT_H_

#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "bench/replay/settings.h"
#include "bench/replay/workload.h"

namespace slabcached::bench::replay {

struct TenantDraft {
  std::string name;
  Settings settings{};
  // Each changes the phase before it.
  std::vector<Settings> phases{};
};

// Of two settings with one key, the later holds.
struct Draft {
  Settings settings;
  std::vector<TenantDraft> tenants;
  // For tenants, after their own: KEY for all of them, or TENANT.KEY.
  Settings overrides;
};

// Adds a TOML workload file. Paths in it are relative to it.
absl::Status ReadWorkloadFile(const std::string& path, Draft& draft);

absl::StatusOr<Workload> Resolve(Draft draft);

}  // namespace slabcached::bench::replay

#endif  // SLABCACHED_BENCH_REPLAY_DRAFT_H_
