#include "server/protocol/access/directory.h"

#include <algorithm>
#include <utility>

namespace slabcached::protocol {

Directory::Directory(const ServiceSettings& settings, const AccessSettings& access,
                     const tenants::Registry& registry, const Directory* previous)
    : reported_(access.reported) {
  for (const std::shared_ptr<tenants::Tenant>& tenant : registry.List()) {
    const Entry* const old = previous ? previous->Find(tenant->name()) : nullptr;
    const bool stays = old != nullptr && &old->account->tenant() == tenant.get();
    entries_[tenant->name()] = {
        .account =
            stays ? old->account : std::make_shared<Account>(tenant, registry.clock(), settings),
        .cache = &tenant->cache(),
        .max_value_size = tenant->cache().options().max_value_size,
        .needs_login = tenant->name() == kDefaultTenant && (settings.sasl || settings.ascii_auth),
    };
  }
  for (const AccountSettings& account : access.accounts) {
    if (const auto found = entries_.find(account.tenant); found != entries_.end()) {
      Apply(account, found->second);
    }
  }
  for (const User& user : access.users) {
    auto found = entries_.find(user.name);
    if (found == entries_.end()) found = entries_.find(kDefaultTenant);
    if (found != entries_.end()) AddLogin(user.name, found->second).AddPassword(user.password);
  }
  std::sort(prefix_sizes_.begin(), prefix_sizes_.end(), std::greater<>());
  prefix_sizes_.erase(std::unique(prefix_sizes_.begin(), prefix_sizes_.end()), prefix_sizes_.end());
}

void Directory::Apply(const AccountSettings& settings, Entry& entry) {
  entry.max_connections = settings.max_connections;
  entry.max_requests_per_second = settings.max_requests_per_second;
  if (!settings.password.empty()) AddLogin(settings.tenant, entry).AddPassword(settings.password);
  if (!settings.password_hash.empty()) {
    AddLogin(settings.tenant, entry).SetHash(settings.password_hash);
  }
  if (!settings.prefix.empty() && entry.prefix.empty()) {
    entry.prefix = settings.prefix;
    prefixes_[entry.prefix] = &entry;
    prefix_sizes_.push_back(entry.prefix.size());
  }
}

Credential& Directory::AddLogin(const std::string& name, Entry& entry) {
  entry.needs_login = true;
  Login& login = logins_[name];
  login.entry = &entry;
  return login.credential;
}

const Entry* Directory::Find(std::string_view tenant) const {
  const auto found = entries_.find(tenant);
  return found == entries_.end() ? nullptr : &found->second;
}

const Entry* Directory::FindByPrefix(std::string_view key) const {
  for (const size_t size : prefix_sizes_) {
    if (size > key.size()) continue;
    const auto found = prefixes_.find(absl::string_view(key.data(), size));
    if (found != prefixes_.end()) return found->second;
  }
  return nullptr;
}

const Login* Directory::FindLogin(std::string_view name) const {
  const auto found = logins_.find(name);
  return found == logins_.end() ? nullptr : &found->second;
}

}  // namespace slabcached::protocol
