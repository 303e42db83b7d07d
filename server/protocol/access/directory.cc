#include "server/protocol/access/directory.h"

#include <algorithm>
#include <utility>

#include "absl/strings/ascii.h"

namespace slabcached::protocol {
namespace {

using std::chrono::nanoseconds;

constexpr nanoseconds kRetirement = std::chrono::hours(1);

}  // namespace

Directory::Directory(const ServiceSettings& settings, const AccessSettings& access,
                     const tenants::Registry& registry, const Directory* previous,
                     const Prefixes* before)
    : clock_(registry.clock()), reported_(access.reported) {
  for (const std::shared_ptr<tenants::Tenant>& tenant : registry.List()) {
    const Entry* const old = previous ? previous->Find(tenant->name()) : nullptr;
    const bool stays = old != nullptr && &old->account->tenant() == tenant.get();
    entries_[tenant->name()] = {
        .account =
            stays ? old->account : std::make_shared<Account>(tenant, registry.clock(), settings),
        .cache = &tenant->cache(),
        .tiers = &tenant->tiers(),
        .max_value_size = tenant->cache().options().max_value_size,
        .needs_login = tenant->name() == kDefaultTenant && (settings.sasl || settings.ascii_auth),
    };
  }
  for (const AccountSettings& account : access.accounts) {
    if (const auto found = entries_.find(account.tenant); found != entries_.end()) {
      Apply(account, previous, found->second);
    }
  }
  for (const User& user : access.users) {
    auto found = entries_.find(user.tenant.empty() ? user.name : user.tenant);
    if (found == entries_.end()) found = entries_.find(kDefaultTenant);
    if (found != entries_.end()) AddLogin(user.name, found->second).AddPassword(user.password);
  }
  if (previous != nullptr) Retire(*previous);
  Index();
  has_tenant_logins_ |= settings.outside_users && entries_.size() > 1;
  const bool prefixes_apply =
      Find(kDefaultTenant) != nullptr && !settings.sasl && !settings.ascii_auth;
  for (const auto& [name, entry] : entries_) {
    const bool had_one = before != nullptr && before->contains(name);
    const std::string prefix = prefixes_apply ? entry.prefix : "";
    if (had_one || !prefix.empty()) routed_[name] = prefix;
  }
}

void Directory::Retire(const Directory& previous) {
  const nanoseconds now = clock_.Monotonic();
  for (const auto& [name, login] : previous.logins_) {
    if (login.until <= now) continue;
    logins_.try_emplace(name, Login{.name = name,
                                    .credential = login.credential,
                                    .until = std::min(login.until, now + kRetirement)});
  }
  for (const auto& [prefix, route] : previous.prefixes_) {
    const Entry& entry = *route.entry;
    const bool gone = entry.account == nullptr || Find(entry.account->tenant().name()) == nullptr;
    if (!gone || !entry.needs_login || route.until <= now) continue;
    prefixes_.try_emplace(prefix, Route{&closed_, std::min(route.until, now + kRetirement)});
  }
}

void Directory::Index() {
  const Entry* const shared = Find(kDefaultTenant);
  for (const auto& [name, login] : logins_) {
    const Login*& alike = logins_in_lower_case_[absl::AsciiStrToLower(name)];
    if (alike == nullptr || alike->until < login.until) alike = &login;
    initials_[static_cast<uint8_t>(absl::ascii_tolower(name[0]))] = true;
    initials_[static_cast<uint8_t>(absl::ascii_toupper(name[0]))] = true;
    longest_login_ = std::max(longest_login_, name.size());
    logins_until_ = std::max(logins_until_, login.until);
    has_tenant_logins_ |= login.entry != nullptr && login.entry != shared;
  }
  for (const auto& [prefix, route] : prefixes_) prefix_sizes_.push_back(prefix.size());
  std::sort(prefix_sizes_.begin(), prefix_sizes_.end(), std::greater<>());
  prefix_sizes_.erase(std::unique(prefix_sizes_.begin(), prefix_sizes_.end()), prefix_sizes_.end());
}

void Directory::Apply(const AccountSettings& settings, const Directory* previous, Entry& entry) {
  entry.max_connections = settings.max_connections;
  entry.max_requests_per_second = settings.max_requests_per_second;
  if (entry.max_requests_per_second != 0) {
    const Entry* const old = previous ? previous->Find(settings.tenant) : nullptr;
    const bool same = old != nullptr && old->account == entry.account &&
                      old->max_requests_per_second == entry.max_requests_per_second;
    entry.throttle = same ? old->throttle : std::make_shared<Throttle>();
  }
  if (!settings.password.empty()) AddLogin(settings.tenant, entry).AddPassword(settings.password);
  if (!settings.password_hash.empty()) {
    AddLogin(settings.tenant, entry).SetHash(settings.password_hash);
  }
  if (!settings.prefix.empty() && entry.prefix.empty()) {
    entry.prefix = settings.prefix;
    prefixes_.insert_or_assign(entry.prefix, Route{&entry});
  }
}

Credential& Directory::AddLogin(const std::string& name, Entry& entry) {
  entry.needs_login = true;
  Login& login = logins_[name];
  if (login.credential == nullptr) login = {name, &entry, std::make_shared<Credential>()};
  return *login.credential;
}

const Entry* Directory::Find(std::string_view tenant) const {
  const auto found = entries_.find(tenant);
  return found == entries_.end() ? nullptr : &found->second;
}

const Entry* Directory::FindByPrefix(std::string_view key) const {
  for (const size_t size : prefix_sizes_) {
    if (size > key.size()) continue;
    const auto found = prefixes_.find(absl::string_view(key.data(), size));
    if (found == prefixes_.end()) continue;
    const Route& route = found->second;
    if (route.entry != &closed_ || clock_.Monotonic() < route.until) return route.entry;
  }
  return nullptr;
}

const Login* Directory::FindLogin(std::string_view name) const {
  const Login* login = nullptr;
  if (const auto exact = logins_.find(name); exact != logins_.end()) {
    login = &exact->second;
  } else {
    const auto alike =
        logins_in_lower_case_.find(absl::AsciiStrToLower({name.data(), name.size()}));
    if (alike == logins_in_lower_case_.end()) return nullptr;
    login = alike->second;
  }
  return login->entry != nullptr || clock_.Monotonic() < login->until ? login : nullptr;
}

const Entry* Directory::FindForOutsideUser(std::string_view name) const {
  name = name.substr(0, name.find('@'));
  if (FindLogin(name) != nullptr) return nullptr;
  const Entry* const namesake = Find(name);
  return namesake != nullptr ? namesake : Find(kDefaultTenant);
}

const Login* Directory::FindLoginAtStart(std::string_view text) const {
  const size_t space = text.substr(0, longest_login_ + 1).find(' ');
  return space == std::string_view::npos ? nullptr : FindLogin(text.substr(0, space));
}

}  // namespace slabcached::protocol
