// The keys of the config file, each with its type and range. Checks that span several keys or
// tenants are in build.h.

#ifndef SLABCACHED_SERVER_CONFIG_KEYS_H_
#define SLABCACHED_SERVER_CONFIG_KEYS_H_

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "server/config/config.h"
#include "server/config/setting.h"
#include "snapshot/store_registry.h"

namespace slabcached::config {

// Reads everything but the tenants, the files of secrets included.
absl::Status ReadServerKeys(const Settings& settings, const snapshot::StoreRegistry& stores,
                            Config& config);

// Adds the tenant and its listeners to `config`, unless it is not `enabled`. `server` is what
// ReadServerKeys has read.
absl::Status ReadTenantKeys(const std::string& name, const TenantTable& table,
                            const Settings& server, Config& config);

// Whether a running server can take a new value of this key, which is not a tenant's.
bool IsLiveKey(std::string_view key);

// The keys that are fixed when a cache is made, and in which these two differ.
std::vector<std::string> FixedKeysThatDiffer(const cache::CacheOptions& a,
                                             const cache::CacheOptions& b);

// `password`, `password_file` and `password_hash`, of which a tenant has at most one.
inline bool IsPasswordKey(std::string_view key) {
  return key == "password" || key == "password_file" || key == "password_hash";
}

}  // namespace slabcached::config

#endif  // SLABCACHED_SERVER_CONFIG_KEYS_H_
