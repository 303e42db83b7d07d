#include "server/warm_start.h"

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

namespace slabcached::server {
namespace {

// Tenants that are opened by one token share a connection.
class Starts {
 public:
  void Add(const std::string& tenant, const peer::Origin& origin) {
    auto found =
        origin.token.empty() ? groups_.end() : std::ranges::find(groups_, origin, &Group::first);
    if (found == groups_.end()) found = groups_.insert(found, {origin, {}});
    found->second.push_back(tenant);
  }

  void Run(bool at_start, peer::Warmer& warmer, base::Log& log) const {
    for (const auto& [origin, tenants] : groups_) {
      const absl::Status status = warmer.Start(tenants, origin, at_start);
      if (!status.ok())
        log.Warning("cannot warm from " + origin.name + ": " + std::string(status.message()));
    }
  }

 private:
  using Group = std::pair<peer::Origin, std::vector<std::string>>;
  std::vector<Group> groups_;
};

}  // namespace

void StartConfiguredWarmings(const config::Config& config,
                             const std::function<bool(const std::string&)>& has_own_items,
                             peer::Warmer& warmer, base::Log& log) {
  Starts starts;
  for (const auto& [name, tenant] : config.tenants) {
    if (!tenant.warm_from) continue;
    if (has_own_items(name)) {
      log.Info(name + ": not warming from " + tenant.warm_from->name +
               ", since it has items of its own");
    } else {
      starts.Add(name, *tenant.warm_from);
    }
  }
  starts.Run(/*at_start=*/true, warmer, log);
}

void ChangeConfiguredWarmings(const config::Config& before, const config::Config& after,
                              peer::Warmer& warmer, base::Log& log) {
  const peer::Warmer::Report report = warmer.report();
  std::vector<std::string> ending;
  Starts starts;
  for (const auto& [name, tenant] : after.tenants) {
    const auto old = before.tenants.find(name);
    const std::optional<peer::Origin> was =
        old != before.tenants.end() ? old->second.warm_from : std::nullopt;
    if (was == tenant.warm_from) continue;
    // A new start would forget what has been deleted here, so a new password is for a failure only.
    const auto status = report.find(name);
    const bool failed =
        status != report.end() && status->second.state == peer::WarmingStatus::State::kFailed;
    if (was && tenant.warm_from && was->name == tenant.warm_from->name && !failed) continue;
    ending.push_back(name);
    if (tenant.warm_from) starts.Add(name, *tenant.warm_from);
  }
  warmer.Stop(ending);
  starts.Run(/*at_start=*/false, warmer, log);
}

}  // namespace slabcached::server
