// Everything that a Config is made from, kept in layers so that a reload or the admin API can
// change one and leave the others.

#ifndef SLABCACHED_SERVER_CONFIG_SOURCES_H_
#define SLABCACHED_SERVER_CONFIG_SOURCES_H_

#include <cstddef>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "server/config/flags.h"
#include "server/config/setting.h"
#include "snapshot/store_registry.h"

namespace slabcached::config {

inline constexpr size_t kMaxTenants = 10'000;

struct Sources {
  // Beats the file.
  CommandLine flags;
  // What `snapshot.store` may name.
  snapshot::StoreRegistry stores;
  Document file{};
  // The files of tenants_dir, or without one the admin API's changes. They beat the file's
  // tenants, key by key.
  TenantTables overrides{};
  // Whether no listener was configured anywhere at the start, so that the default port opened.
  bool default_listener = false;

  // The layers, merged.
  Settings ServerSettings() const;
  TenantTables Tenants() const;

  // What relative paths in files are under.
  std::string Folder() const;
  // Empty if there is none.
  std::string TenantsDir() const;
  bool HasListener() const;
};

// Reads the config file and tenants_dir.
absl::StatusOr<Sources> ReadSources(const CommandLine& flags,
                                    const snapshot::StoreRegistry& stores);

// With a tenants_dir, these bring one of `overrides` up to date with its file, and the reverse.
// `name` must have passed CheckTenantName.
absl::Status ReadOverride(const std::string& name, Sources& sources);
absl::Status WriteOverride(const std::string& name, const Sources& sources);

}  // namespace slabcached::config

#endif  // SLABCACHED_SERVER_CONFIG_SOURCES_H_
