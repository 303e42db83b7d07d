#include "server/config/config.h"

#include "absl/strings/str_cat.h"

namespace slabcached::config {

std::string Address::ToString() const {
  if (is_unix()) return "unix:" + path;
  const int number = any_port ? -1 : port;
  if (host.find(':') != std::string::npos) return absl::StrCat("[", host, "]:", number);
  return absl::StrCat(host.empty() ? "*" : host, ":", number);
}

std::vector<tenants::TenantOptions> Config::TenantOptions() const {
  std::vector<tenants::TenantOptions> options;
  options.reserve(tenants.size());
  for (const auto& [name, tenant] : tenants) options.push_back(tenant.options);
  return options;
}

std::vector<std::string> Config::PersistentTenants() const {
  std::vector<std::string> names;
  for (const auto& [name, tenant] : tenants) {
    if (tenant.persist) names.push_back(name);
  }
  return names;
}

std::map<std::string, flash::Quota> Config::FlashQuotas() const {
  std::map<std::string, flash::Quota> quotas;
  for (const auto& [name, tenant] : tenants) quotas[name] = tenant.flash;
  return quotas;
}

protocol::AccessSettings Config::Access() const {
  protocol::AccessSettings access{.users = users, .reported = reported};
  for (const auto& [name, tenant] : tenants) access.accounts.push_back(tenant.account);
  return access;
}

std::vector<net::ListenerOptions> Config::ListenerOptions() const {
  std::vector<net::ListenerOptions> options;
  options.reserve(listeners.size());
  for (const Listener& listener : listeners) {
    options.push_back({.host = listener.address.host,
                       .port = listener.address.port,
                       .unix_path = listener.address.path,
                       .tenant = listener.tenant,
                       .tls = listener.tls,
                       .traits = listener.traits});
  }
  return options;
}

}  // namespace slabcached::config
