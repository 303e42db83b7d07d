// Settings as they were given, before they mean anything. The config file, the flags and the admin
// API all come down to these, so one set of checks serves all three.

#ifndef SLABCACHED_SERVER_CONFIG_SETTING_H_
#define SLABCACHED_SERVER_CONFIG_SETTING_H_

#include <map>
#include <string>
#include <vector>

#include "absl/status/status.h"

namespace slabcached::config {

struct Setting {
  // Several for a list. None stands for the default, and so undoes a setting beneath it.
  std::vector<std::string> values;
  // Opens a message about it: "FILE:LINE: KEY", a flag, or a key alone.
  std::string origin;
  // What a relative path is under.
  std::string folder;
  // A TOML number or boolean, whose spelling is lost.
  bool unquoted = false;

  absl::Status Error(const std::string& cause) const {
    return absl::InvalidArgumentError(origin + ": " + cause);
  }
};

// By key: `memory`, `snapshot.path`, or for a tenant `reserve`.
using Settings = std::map<std::string, Setting, std::less<>>;

struct TenantTable {
  std::string origin;
  Settings settings;
};

// By the tenant's name.
using TenantTables = std::map<std::string, TenantTable, std::less<>>;

// What a config file holds.
struct Document {
  Settings server;
  TenantTables tenants;

  bool empty() const { return server.empty() && tenants.empty(); }
};

}  // namespace slabcached::config

#endif  // SLABCACHED_SERVER_CONFIG_SETTING_H_
