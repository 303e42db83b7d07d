#include "server/config/config.h"

#include "absl/strings/str_cat.h"

namespace slabcached::config {

std::string Address::ToString() const {
  if (is_unix()) return "unix:" + path;
  if (host.find(':') != std::string::npos) return absl::StrCat("[", host, "]:", port);
  return absl::StrCat(host.empty() ? "*" : host, ":", port);
}

const TenantConfig* Config::FindTenant(std::string_view name) const {
  for (const TenantConfig& tenant : tenants) {
    if (tenant.name() == name) return &tenant;
  }
  return nullptr;
}

std::vector<tenants::TenantOptions> Config::TenantOptions() const {
  std::vector<tenants::TenantOptions> options;
  options.reserve(tenants.size());
  for (const TenantConfig& tenant : tenants) options.push_back(tenant.options);
  return options;
}

}  // namespace slabcached::config
