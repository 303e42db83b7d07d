#include "bench/replay/draft.h"

#include <algorithm>
#include <optional>
#include <set>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "bench/replay/batch.h"
#include "bench/replay/clusters.h"

namespace slabcached::bench::replay {
namespace {

constexpr uint32_t kMostCopies = 10'000;
constexpr uint64_t kDefaultRequests = 3'000'000;

// Removes the settings with this key, and returns the one that holds.
std::optional<Setting> Take(Settings& settings, const std::string& key) {
  std::optional<Setting> last;
  for (const Setting& setting : settings) {
    if (setting.key == key) last = setting;
  }
  std::erase_if(settings, [&](const Setting& setting) { return setting.key == key; });
  return last;
}

absl::Status HandOutOverrides(Draft& draft) {
  for (const Setting& setting : draft.overrides) {
    const size_t dot = setting.key.rfind('.');
    bool used = false;
    for (TenantDraft& tenant : draft.tenants) {
      if (dot != std::string::npos && setting.key.substr(0, dot) != tenant.name) continue;
      tenant.settings.push_back({setting.key.substr(dot + 1), setting.value, setting.origin});
      used = true;
    }
    if (!used) return BadSetting(setting, "there is no such tenant");
  }
  return absl::OkStatus();
}

// Puts the cluster's settings before the tenant's own, which therefore hold.
absl::Status ExpandCluster(const std::optional<Setting>& file, Settings& settings) {
  const std::optional<Setting> cluster = Take(settings, "cluster");
  if (!cluster) return absl::OkStatus();
  if (!file) return BadSetting(*cluster, "name the CSV of clusters with --clusters FILE");
  const absl::StatusOr<Settings> row = ClusterSettings(file->value, cluster->value);
  if (!row.ok()) return row.status();
  settings.insert(settings.begin(), row->begin(), row->end());
  return absl::OkStatus();
}

// Empty if nothing is wrong.
std::string Objection(const TenantSpec& tenant) {
  if (tenant.prefix.size() > kLongestPrefix ||
      !std::all_of(tenant.prefix.begin(), tenant.prefix.end(), absl::ascii_isgraph)) {
    return absl::StrCat("prefix must be at most ", kLongestPrefix, " printable characters");
  }
  constexpr double kWhole = 1 + 1e-9;
  double last_start = -1;
  for (const Traffic& phase : tenant.phases) {
    if (phase.from <= last_start) return "each phase's `from` must be above the one before";
    if (phase.one_hit + phase.scan > kWhole) return "one_hit and scan add up to more than 1";
    if (phase.writes + phase.deletes + phase.adds + phase.increments + phase.touches > kWhole) {
      return "writes, deletes, adds, increments and touches add up to more than 1";
    }
    if (phase.value_size_max != 0 && phase.value_size_max < phase.value_size) {
      return "value_size_max is below value_size";
    }
    last_start = phase.from;
  }
  return "";
}

absl::StatusOr<TenantSpec> ResolveTenant(const TenantDraft& draft) {
  TenantSpec tenant;
  tenant.options.name = draft.name;
  absl::Status status = ApplyAll(draft.settings, tenant);
  for (const Settings& changes : draft.phases) {
    tenant.phases.push_back(tenant.phases.back());
    status.Update(ApplyAll(changes, tenant.phases.back()));
  }
  if (!status.ok()) return status;
  if (const std::string objection = Objection(tenant); !objection.empty()) {
    return absl::InvalidArgumentError(absl::StrCat("tenant ", draft.name, ": ", objection));
  }
  if (!tenant.values.empty()) {
    auto records = Records::Read(tenant.values);
    if (!records.ok()) return records.status();
    tenant.records = *std::move(records);
  }
  return tenant;
}

absl::Status AddTenants(TenantDraft draft, const std::optional<Setting>& clusters,
                        Workload& workload) {
  if (absl::Status status = ExpandCluster(clusters, draft.settings); !status.ok()) return status;
  const std::optional<Setting> copies = Take(draft.settings, "copies");
  uint32_t count = 1;
  if (copies && (!absl::SimpleAtoi(copies->value, &count) || count < 1 || count > kMostCopies)) {
    return BadSetting(*copies, absl::StrCat("expected a number from 1 to ", kMostCopies));
  }
  const absl::StatusOr<TenantSpec> tenant = ResolveTenant(draft);
  if (!tenant.ok()) return tenant.status();
  for (uint32_t copy = 1; copy <= count; ++copy) {
    workload.tenants.push_back(*tenant);
    if (copies) absl::StrAppend(&workload.tenants.back().options.name, "-", copy);
  }
  return absl::OkStatus();
}

absl::Status FinishTenants(Workload& workload) {
  if (workload.tenants.empty()) return absl::InvalidArgumentError("the workload has no tenants");
  std::set<std::string> names;
  size_t from_standard_input = 0;
  for (TenantSpec& tenant : workload.tenants) {
    if (!names.insert(tenant.name()).second) {
      return absl::InvalidArgumentError("two tenants are named " + tenant.name());
    }
    if (!tenant.within.empty() &&
        std::ranges::none_of(workload.tenants, [&](const TenantSpec& host) {
          return host.name() == tenant.within && host.within.empty();
        })) {
      return absl::InvalidArgumentError(
          absl::StrCat("tenant ", tenant.name(), ": within = ", tenant.within,
                       ": there is no such tenant with a cache of its own"));
    }
    if (tenant.trace == "-" && ++from_standard_input > 1) {
      return absl::InvalidArgumentError("only one tenant can read standard input");
    }
    if (tenant.trace.empty()) {
      if (!workload.requests) workload.requests = kDefaultRequests;
    } else if (tenant.prefix.empty() && workload.tenants.size() > 1) {
      // Traces may have keys in common, and their tenants may share a server.
      tenant.prefix = absl::StrCat(names.size(), ":");
    }
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Workload> Resolve(Draft draft) {
  Workload workload;
  const std::optional<Setting> clusters = Take(draft.settings, "clusters");
  absl::Status status = ApplyAll(draft.settings, workload);
  status.Update(HandOutOverrides(draft));
  for (TenantDraft& tenant : draft.tenants) {
    status.Update(AddTenants(std::move(tenant), clusters, workload));
  }
  status.Update(FinishTenants(workload));
  if (!status.ok()) return status;
  return workload;
}

}  // namespace slabcached::bench::replay
