#include "server/describe.h"

#include <set>
#include <span>
#include <vector>

#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "server/config/address.h"
#include "server/config/units.h"

namespace slabcached::server {
namespace {

// Unlike a description, this sees a changed password.
bool SameSettings(const config::TenantConfig& a, const config::TenantConfig& b) {
  return a.given == b.given && a.options.cache == b.options.cache &&
         a.account.password == b.account.password &&
         a.account.password_hash == b.account.password_hash;
}

std::string Abridge(std::span<const std::string> names) {
  constexpr size_t kMostNames = 20;
  if (names.size() <= kMostNames) return absl::StrJoin(names, ", ");
  return absl::StrFormat("%s and %d more", Abridge(names.first(kMostNames)),
                         names.size() - kMostNames);
}

}  // namespace

TenantDescriptions DescribeTenants(const config::Config& config) {
  TenantDescriptions descriptions;
  for (const auto& [name, tenant] : config.tenants) {
    const protocol::AccountSettings& account = tenant.account;
    descriptions[name] = {.listen = {},
                          .prefix = account.prefix,
                          .has_password = account.has_password(),
                          .max_connections = account.max_connections,
                          .max_requests_per_second = account.max_requests_per_second,
                          .persist = tenant.persist,
                          .settings = tenant.given};
  }
  for (const config::Listener& listener : config.listeners) {
    const std::string name(listener.tenant.empty() ? protocol::kDefaultTenant : listener.tenant);
    descriptions.at(name).listen.push_back(config::FormatListener(listener));
  }
  return descriptions;
}

ChangeReport DescribeChange(const config::Config& before, const config::Plan& after) {
  ChangeReport report;
  report.needs_restart = after.needs_restart;
  report.warnings = after.warnings;
  for (const auto& [name, tenant] : after.config.tenants) {
    const auto old = before.tenants.find(name);
    if (old == before.tenants.end()) {
      report.added.push_back(name);
    } else if (!SameSettings(old->second, tenant)) {
      report.changed.push_back(name);
    }
  }
  for (const auto& [name, tenant] : before.tenants) {
    if (!after.config.tenants.contains(name)) report.removed.push_back(name);
  }
  return report;
}

void LogChange(const std::string& title, const ChangeReport& report, base::Log& log) {
  for (const std::string& warning : report.warnings) log.Warning(warning);
  if (!report.needs_restart.empty()) {
    log.Warning("these changes need a restart: " + Abridge(report.needs_restart) +
                "; `slabctl upgrade` makes them too");
  }
  std::string line = title;
  if (!report.added.empty()) line += "; added " + Abridge(report.added);
  if (!report.changed.empty()) line += "; changed " + Abridge(report.changed);
  if (!report.removed.empty()) line += "; removed " + Abridge(report.removed);
  log.Info(line);
}

std::string Summarize(const config::Config& config) {
  const size_t count = config.tenants.size();
  return absl::StrFormat("%d tenant%s in %s", count, count == 1 ? "" : "s",
                         config::FormatSize(config.pool.memory));
}

void LogListeners(const config::Config& config, std::span<const net::BoundListener> bound,
                  base::Log& log) {
  const auto say = [&log](const std::string& tenant, const std::string& address) {
    if (tenant.empty()) return log.Info("the shared listener is on " + address);
    log.Verbose(tenant + " is on " + address);
  };
  std::set<uint16_t> named_ports;
  for (const config::Listener& listener : config.listeners) {
    named_ports.insert(listener.address.port);
    if (!listener.address.any_port) say(listener.tenant, config::FormatListener(listener));
  }
  for (const net::BoundListener& listener : bound) {
    if (listener.port != 0 && !named_ports.contains(listener.port))
      say(listener.tenant, listener.address);
  }
  if (config.loopback_by_default) {
    log.Info("no -l was given, so it listens on loopback alone; -l '*' is every interface");
  }
}

void LogClassTables(const tenants::Registry& registry, base::Log& log) {
  if (!log.Enabled(base::Log::Level::kDebug)) return;
  std::set<std::vector<std::string>> tables;
  for (const auto& tenant : registry.List()) {
    std::vector<std::string> table;
    for (const cache::Cache::ClassShape& shape : tenant->cache().class_table()) {
      table.push_back(absl::StrFormat("slab class %3d: chunk size %9d perslab %7d", shape.id,
                                      shape.chunk_size, shape.chunks_per_page));
    }
    if (!tables.insert(table).second) continue;
    log.Verbose("classes of " + tenant->name() + ", and of the tenants that are set up like it:");
    for (const std::string& row : table) log.Write(base::Log::Level::kDebug, row);
  }
}

}  // namespace slabcached::server
