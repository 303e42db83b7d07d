// The routes to the tenants at one time: by name, by key prefix and by login. It never changes, so
// sessions read it without a lock, and it keeps its tenants alive.
//
// A login that has been taken away, and the prefix of a removed tenant that needed one, are
// retired: they are still known for a while, so that clients that use them are refused, and do not
// leave their password and their data in `default`.

#ifndef SLABCACHED_SERVER_PROTOCOL_ACCESS_DIRECTORY_H_
#define SLABCACHED_SERVER_PROTOCOL_ACCESS_DIRECTORY_H_

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/string_view.h"
#include "server/protocol/access/credential.h"
#include "server/protocol/accounts/account.h"
#include "server/protocol/accounts/throttle.h"
#include "server/protocol/interface/settings.h"
#include "tenants/registry.h"

namespace slabcached::protocol {

// A tenant with its present settings.
struct Entry {
  std::shared_ptr<Account> account;
  cache::Cache* cache = nullptr;
  const tenants::LowerTiers* tiers = nullptr;
  size_t max_value_size = 0;
  uint64_t max_requests_per_second = 0;
  // Set if there is such a limit. A changed limit gets a new one, with nothing booked.
  std::shared_ptr<Throttle> throttle{};
  uint32_t max_connections = 0;
  bool needs_login = false;
  std::string prefix{};
};

struct Login {
  std::string name;
  const Entry* entry = nullptr;  // Null if it is retired.
  std::shared_ptr<Credential> credential{};
  std::chrono::nanoseconds until = std::chrono::nanoseconds::max();
};

class Directory {
 public:
  // Tenants that are also in `previous`, which may be null, keep their accounts. Those in
  // `before`, which may be null too, have had a prefix.
  Directory(const ServiceSettings& settings, const AccessSettings& access,
            const tenants::Registry& registry, const Directory* previous, const Prefixes* before);
  Directory(const Directory&) = delete;
  Directory& operator=(const Directory&) = delete;

  // Each is null if there is none.
  const Entry* Find(std::string_view tenant) const;
  // A retired prefix gives an entry that has no tenant, and needs a login.
  const Entry* FindByPrefix(std::string_view key) const;
  // Failing the name itself, one that differs in letter case. It may be retired.
  const Login* FindLogin(std::string_view name) const;
  // Where one of ServiceSettings::outside_users belongs: the tenant of that name, whatever the
  // realm, or else `default`. None can stand in for a login that is known here.
  const Entry* FindForOutsideUser(std::string_view name) const;
  // The login whose name, and a space, `text` starts with.
  const Login* FindLoginAtStart(std::string_view text) const;
  // False if that would surely find none. Quick.
  bool MayStartWithLogin(std::string_view text) const {
    return !text.empty() && initials_[static_cast<uint8_t>(text[0])];
  }

  bool has_prefixes() const { return !prefixes_.empty(); }
  // Retired ones count.
  bool has_logins() const {
    return logins_until_ == std::chrono::nanoseconds::max() ||
           (!logins_.empty() && clock_.Monotonic() < logins_until_);
  }
  // Whether a login leads to a tenant other than `default`.
  bool has_tenant_logins() const { return has_tenant_logins_; }
  // Those in effect.
  const Prefixes& prefixes() const { return routed_; }
  const std::map<std::string, Entry, std::less<>>& entries() const { return entries_; }
  const std::map<std::string, std::string>& reported() const { return reported_; }

 private:
  struct Route {
    const Entry* entry;
    std::chrono::nanoseconds until = std::chrono::nanoseconds::max();
  };

  void Apply(const AccountSettings& settings, const Directory* previous, Entry& entry);
  Credential& AddLogin(const std::string& name, Entry& entry);
  void Retire(const Directory& previous);
  void Index();

  const base::Clock& clock_;
  const Entry closed_{.account = nullptr, .needs_login = true};
  const std::map<std::string, std::string> reported_;
  std::map<std::string, Entry, std::less<>> entries_;
  std::map<std::string, Login, std::less<>> logins_;
  absl::flat_hash_map<std::string, const Login*> logins_in_lower_case_;
  std::array<bool, 256> initials_{};  // Of the logins' names, in both cases.
  size_t longest_login_ = 0;
  std::chrono::nanoseconds logins_until_{0};
  bool has_tenant_logins_ = false;
  Prefixes routed_;
  absl::flat_hash_map<std::string, Route> prefixes_;
  std::vector<size_t> prefix_sizes_;  // Descending, each once.
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_ACCESS_DIRECTORY_H_
