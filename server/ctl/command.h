// slabctl's commands. Each prints its result on standard output, and returns any error:
// kInvalidArgument for a wrong command line, and otherwise as ApiClient does.

#ifndef SLABCACHED_SERVER_CTL_COMMAND_H_
#define SLABCACHED_SERVER_CTL_COMMAND_H_

#include <map>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "server/ctl/api_client.h"

namespace slabcached::ctl {

struct Invocation {
  // What follows the command's words, without the options.
  std::vector<std::string> operands;
  // By name, without the dashes. A switch has the empty value.
  std::multimap<std::string, std::string> options;

  bool has(const std::string& option) const { return options.contains(option); }
  // The last that was given.
  std::string value(const std::string& option, const std::string& otherwise = "") const {
    return has(option) ? std::prev(options.upper_bound(option))->second : otherwise;
  }
};

// Prints the answer: as it came with --json, and otherwise as `describe` puts it.
absl::Status Print(const Invocation& call, const absl::StatusOr<Json>& answer,
                   std::string (*describe)(const Json&));

// tenant_views.cc
absl::Status ListTenants(const Invocation& call, const ApiClient& api);
absl::Status ShowTenant(const Invocation& call, const ApiClient& api);
absl::Status ShowSlabs(const Invocation& call, const ApiClient& api);
absl::Status ShowMoves(const Invocation& call, const ApiClient& api);
absl::Status ShowReadiness(const Invocation& call, const ApiClient& api);
// changes.cc
// Of the first operand.
std::string TenantPath(const Invocation& call);
// Only a person at a terminal is asked. Any answer but yes is an error.
bool MustConfirm(const Invocation& call);
absl::Status AskYesOrNo(const std::string& question);
absl::Status AddTenant(const Invocation& call, const ApiClient& api);
absl::Status SetTenant(const Invocation& call, const ApiClient& api);
absl::Status RemoveTenant(const Invocation& call, const ApiClient& api);
absl::Status FlushTenant(const Invocation& call, const ApiClient& api);
absl::Status Reload(const Invocation& call, const ApiClient& api);
absl::Status Upgrade(const Invocation& call, const ApiClient& api);
absl::Status PrintPasswordHash(const Invocation& call, const ApiClient& api);
// keys.cc
absl::Status ShowHotKeys(const Invocation& call, const ApiClient& api);
absl::Status ShowBigKeys(const Invocation& call, const ApiClient& api);
absl::Status DeleteKeys(const Invocation& call, const ApiClient& api);
// live_snapshot.cc
absl::Status SaveSnapshot(const Invocation& call, const ApiClient& api);
absl::Status ShowSnapshot(const Invocation& call, const ApiClient& api);
// warming.cc
absl::Status WarmTenant(const Invocation& call, const ApiClient& api);
// top.cc
absl::Status Top(const Invocation& call, const ApiClient& api);

}  // namespace slabcached::ctl

#endif  // SLABCACHED_SERVER_CTL_COMMAND_H_
