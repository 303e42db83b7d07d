// The routes to the tenants at one time: by name, by key prefix and by login. It never changes, so
// sessions read it without a lock, and it keeps its tenants alive.

#ifndef SLABCACHED_SERVER_PROTOCOL_ACCESS_DIRECTORY_H_
#define SLABCACHED_SERVER_PROTOCOL_ACCESS_DIRECTORY_H_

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
#include "server/protocol/interface/settings.h"
#include "tenants/registry.h"

namespace slabcached::protocol {

// A tenant with its present settings.
struct Entry {
  std::shared_ptr<Account> account;
  cache::Cache* cache = nullptr;
  size_t max_value_size = 0;
  uint64_t max_requests_per_second = 0;
  uint32_t max_connections = 0;
  bool needs_login = false;
  std::string prefix{};
};

struct Login {
  const Entry* entry = nullptr;
  Credential credential;
};

class Directory {
 public:
  // Tenants that are also in `previous`, which may be null, keep their accounts.
  Directory(const ServiceSettings& settings, const AccessSettings& access,
            const tenants::Registry& registry, const Directory* previous);
  Directory(const Directory&) = delete;
  Directory& operator=(const Directory&) = delete;

  // Each is null if there is none.
  const Entry* Find(std::string_view tenant) const;
  const Entry* FindByPrefix(std::string_view key) const;
  const Login* FindLogin(std::string_view name) const;

  bool has_prefixes() const { return !prefixes_.empty(); }
  bool has_logins() const { return !logins_.empty(); }
  const std::map<std::string, Entry, std::less<>>& entries() const { return entries_; }
  const std::map<std::string, std::string>& reported() const { return reported_; }

 private:
  void Apply(const AccountSettings& settings, Entry& entry);
  Credential& AddLogin(const std::string& name, Entry& entry);

  const std::map<std::string, std::string> reported_;
  std::map<std::string, Entry, std::less<>> entries_;
  std::map<std::string, Login, std::less<>> logins_;
  absl::flat_hash_map<absl::string_view, const Entry*> prefixes_;
  std::vector<size_t> prefix_sizes_;  // Descending, each once.
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_ACCESS_DIRECTORY_H_
