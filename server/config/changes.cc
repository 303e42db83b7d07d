#include "server/config/changes.h"

#include <set>

#include "absl/strings/str_format.h"
#include "server/config/address.h"
#include "server/config/build.h"
#include "server/config/keys.h"
#include "server/config/tenant_name.h"
#include "server/config/toml.h"

namespace slabcached::config {
namespace {

// An API's caller takes other codes to be about the tenant or the server, not about a file.
absl::Status AsBadConfig(const absl::Status& status) {
  return absl::InvalidArgumentError(status.message());
}

std::set<std::string> KeysThatDiffer(const Settings& a, const Settings& b) {
  std::set<std::string> keys;
  for (const auto& [key, setting] : a) {
    const auto other = b.find(key);
    if (other == b.end() || other->second.values != setting.values) keys.insert(key);
  }
  for (const auto& [key, setting] : b) {
    if (!a.contains(key)) keys.insert(key);
  }
  return keys;
}

// An edit that does nothing, because a layer above sets the same key, deserves a word.
void WarnOfHiddenEdits(const Settings& before, const Settings& after, const Settings& above,
                       Plan& plan) {
  for (const std::string& key : KeysThatDiffer(before, after)) {
    if (!after.contains(key)) continue;
    for (const auto& [other, setting] : above) {
      if (other != key && !(IsPasswordKey(other) && IsPasswordKey(key))) continue;
      plan.warnings.push_back(absl::StrFormat("%s has no effect, since %s beats it",
                                              after.at(key).origin, setting.origin));
    }
  }
}

void WarnOfHiddenEdits(const Sources& running, Plan& plan) {
  const Sources& next = plan.sources;
  WarnOfHiddenEdits(running.file.server, next.file.server, next.flags.settings, plan);
  for (const auto& [name, over] : next.overrides) {
    if (!running.file.tenants.contains(name) || !next.file.tenants.contains(name)) continue;
    WarnOfHiddenEdits(running.file.tenants.at(name).settings, next.file.tenants.at(name).settings,
                      over.settings, plan);
  }
}

void KeepFixedServerKeys(const Sources& running, Plan& plan) {
  Settings& next = plan.sources.file.server;
  for (const std::string& key : KeysThatDiffer(running.file.server, next)) {
    if (IsLiveKey(key) || running.flags.settings.contains(key)) continue;
    plan.needs_restart.push_back(key);
    next.erase(key);
    if (running.file.server.contains(key)) next[key] = running.file.server.at(key);
  }
}

// Builds the plan's config. A tenant that stays keeps the options that its cache was made with.
absl::StatusOr<Plan> Complete(const Plan& running, Plan plan) {
  absl::StatusOr<Config> config = Build(plan.sources);
  if (!config.ok()) return AsBadConfig(config.status());
  plan.config = *std::move(config);
  for (auto& [name, tenant] : plan.config.tenants) {
    const auto before = running.config.tenants.find(name);
    if (before == running.config.tenants.end()) continue;
    cache::CacheOptions kept = before->second.options.cache;
    for (const std::string& key : FixedKeysThatDiffer(kept, tenant.options.cache)) {
      plan.needs_restart.push_back(absl::StrFormat("tenants.%s.%s", name, key));
    }
    kept.tuning = tenant.options.cache.tuning;
    tenant.options.cache = kept;
  }
  const std::set<std::string> old(running.config.warnings.begin(), running.config.warnings.end());
  for (const std::string& warning : plan.config.warnings) {
    if (!old.contains(warning)) plan.warnings.push_back(warning);
  }
  // A change of one tenant must not take the port from the clients of `default`.
  if (plan.sources.default_listener && plan.sources.HasListener() &&
      !running.sources.HasListener()) {
    plan.warnings.emplace_back(
        "port 11211 opens by default only while no listener is configured; to keep it after a "
        "restart, set `listen` or -p");
  }
  return plan;
}

Setting FromApi(const std::string& name, const std::string& key, const std::string& value,
                const Sources& sources) {
  Setting setting{.values = {},
                  .origin = absl::StrFormat("tenants.%s.%s", name, key.substr(0, 100)),
                  .folder = sources.Folder()};
  if (key == "listen") {
    setting.values = SplitList(value);
  } else if (!value.empty()) {
    setting.values = {value};
  }
  return setting;
}

void Override(const std::string& name, const std::string& key, const std::string& value,
              Sources& sources) {
  TenantTable& over =
      sources.overrides.try_emplace(name, TenantTable{"tenants." + name, {}}).first->second;
  over.settings[key] = FromApi(name, key, value, sources);
}

// The main file is never written, so a tenant that it names leaves by being switched off, and comes
// back without the keys that it has there.
void Clear(const std::string& name, Edit edit, Sources& sources) {
  sources.overrides.erase(name);
  const auto in_file = sources.file.tenants.find(name);
  if (edit == Edit::kRemove) {
    if (in_file != sources.file.tenants.end()) Override(name, "enabled", "false", sources);
    return;
  }
  Override(name, "enabled", "", sources);
  if (in_file == sources.file.tenants.end()) return;
  for (const auto& [key, setting] : in_file->second.settings) Override(name, key, "", sources);
}

void SetKeys(const std::string& name, const std::map<std::string, std::string>& values,
             Sources& sources) {
  for (const auto& [key, value] : values) {
    if (IsPasswordKey(NormalizeKey(key)) && sources.overrides.contains(name)) {
      std::erase_if(sources.overrides.at(name).settings,
                    [](const auto& entry) { return IsPasswordKey(entry.first); });
    }
  }
  for (const auto& [key, value] : values) Override(name, NormalizeKey(key), value, sources);
}

// A key at its default needs no line, unless there is one in the main file to undo.
void DropNeedlessDefaults(const std::string& name, Sources& sources) {
  if (!sources.overrides.contains(name)) return;
  const auto in_file = sources.file.tenants.find(name);
  std::erase_if(sources.overrides.at(name).settings, [&](const auto& entry) {
    const auto& [key, setting] = entry;
    return setting.values.empty() &&
           (in_file == sources.file.tenants.end() ||
            !(IsPasswordKey(key) || in_file->second.settings.contains(key)));
  });
}

absl::Status CheckEdit(const Plan& running, Edit edit, const std::string& name,
                       const std::map<std::string, std::string>& values) {
  for (const auto& [key, value] : values) {
    if (NormalizeKey(key) == "enabled") {
      return absl::InvalidArgumentError("enabled: add or remove the tenant instead");
    }
  }
  const bool exists = running.config.tenants.contains(name);
  if (edit == Edit::kAdd) {
    if (exists) return absl::AlreadyExistsError("there is already a tenant " + name);
    return CheckTenantName(name);
  }
  if (!exists) return tenants::NoSuchTenant(name);
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Plan> PlanStart(const CommandLine& flags, const snapshot::StoreRegistry& stores) {
  absl::StatusOr<Sources> sources = ReadSources(flags, stores);
  if (!sources.ok()) return sources.status();
  return PlanStart(*std::move(sources));
}

absl::StatusOr<Plan> PlanStart(Sources sources) {
  absl::StatusOr<Config> config = Build(sources);
  if (!config.ok()) return config.status();
  if (config->listeners.empty() && !config->admin.listener) {
    return absl::InvalidArgumentError("there is nothing to listen on: set `listen`, -p, -l or -s");
  }
  return Plan{.sources = std::move(sources), .config = *std::move(config)};
}

absl::StatusOr<Plan> PlanReload(const Plan& running) {
  absl::StatusOr<Sources> sources = ReadSources(running.sources.flags, running.sources.stores);
  if (!sources.ok()) return AsBadConfig(sources.status());
  // A file caught half-way through being saved would remove every tenant, and their items with
  // them.
  if (sources->file.empty() && !running.sources.file.empty()) {
    return absl::InvalidArgumentError(sources->flags.config_file +
                                      ": is empty; to return to the defaults, restart");
  }
  // The keys that wait for a restart must be good too, or that restart would fail.
  if (const absl::Status status = Build(*sources).status(); !status.ok())
    return AsBadConfig(status);

  Plan plan{.sources = *std::move(sources), .config = {}};
  plan.sources.default_listener =
      running.sources.default_listener && !plan.sources.file.server.contains("listen");
  if (running.sources.TenantsDir().empty()) {
    // The admin API's changes are on no disk.
    plan.sources.overrides.insert(running.sources.overrides.begin(),
                                  running.sources.overrides.end());
  }
  WarnOfHiddenEdits(running.sources, plan);
  KeepFixedServerKeys(running.sources, plan);
  return Complete(running, std::move(plan));
}

absl::StatusOr<Plan> PlanEdit(const Plan& running, Edit edit, const std::string& name,
                              const std::map<std::string, std::string>& values) {
  if (absl::Status status = CheckEdit(running, edit, name, values); !status.ok()) return status;
  Plan plan{.sources = running.sources, .config = {}};
  if (edit != Edit::kRemove) {
    // Someone may have written the tenant's file since the last reload, and would lose that.
    const absl::Status status = ReadOverride(name, plan.sources);
    if (!status.ok()) return AsBadConfig(status);
    if (edit == Edit::kAdd && plan.sources.overrides.size() > running.sources.overrides.size()) {
      return absl::AlreadyExistsError("tenants_dir has a new file for " + name + "; reload first");
    }
  }
  if (edit != Edit::kSet) Clear(name, edit, plan.sources);
  SetKeys(name, values, plan.sources);
  if (plan.sources.TenantsDir().empty()) {
    plan.warnings.emplace_back("there is no tenants_dir, so this change ends with the process");
  }

  absl::StatusOr<Plan> complete = Complete(running, std::move(plan));
  if (!complete.ok()) return complete;
  if (edit == Edit::kRemove && complete->config.tenants.contains(name)) {
    return absl::InvalidArgumentError(
        "the tenant default serves the shared listener, so it stays as long as that does");
  }
  DropNeedlessDefaults(name, complete->sources);
  return complete;
}

}  // namespace slabcached::config
