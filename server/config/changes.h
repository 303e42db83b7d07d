// Works out what a running server is to become after a reload or an edit of one tenant. It reads
// files, but changes neither them nor the server.

#ifndef SLABCACHED_SERVER_CONFIG_CHANGES_H_
#define SLABCACHED_SERVER_CONFIG_CHANGES_H_

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "server/config/config.h"
#include "server/config/sources.h"

namespace slabcached::config {

// A configuration with what it was made from.
struct Plan {
  Sources sources;
  Config config;
  // Keys whose new value waits for a restart. `config` has the running one.
  std::vector<std::string> needs_restart{};
  // About the change that led here.
  std::vector<std::string> warnings{};
};

absl::StatusOr<Plan> PlanStart(const CommandLine& flags, const snapshot::StoreRegistry& stores);
absl::StatusOr<Plan> PlanStart(Sources sources);

absl::StatusOr<Plan> PlanReload(const Plan& running);

enum class Edit : uint8_t { kAdd, kSet, kRemove };

// The change goes into the plan's Sources::overrides; WriteOverride saves it. Edits of the main
// file that await a reload stay out of it. An empty value stands for the key's default.
absl::StatusOr<Plan> PlanEdit(const Plan& running, Edit edit, const std::string& name,
                              const std::map<std::string, std::string>& values);

}  // namespace slabcached::config

#endif  // SLABCACHED_SERVER_CONFIG_CHANGES_H_
