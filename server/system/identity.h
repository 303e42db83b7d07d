// The user that -u names: finding, borrowing and taking on that identity. All of it acts on the
// whole process.

#ifndef SLABCACHED_SERVER_SYSTEM_IDENTITY_H_
#define SLABCACHED_SERVER_SYSTEM_IDENTITY_H_

#include <sys/types.h>

#include <optional>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace slabcached::server {

struct Identity {
  std::string name;
  uid_t uid = 0;
  gid_t gid = 0;
};

// Empty if there is no one to become: no name is given, or the process is not root's.
absl::StatusOr<std::optional<Identity>> FindIdentity(const std::string& name);

// Runs `work`, and if that is denied a file, once more as the user `name`. A service manager may
// leave root less access to files than that user has.
absl::Status WithRightsOf(const std::string& name, absl::FunctionRef<absl::Status()> work);

// Takes on the user's supplementary groups.
absl::Status JoinGroups(const Identity& identity);
// For good. Call JoinGroups first.
absl::Status AssumeIdentity(const Identity& identity, bool core_dumps);

}  // namespace slabcached::server

#endif  // SLABCACHED_SERVER_SYSTEM_IDENTITY_H_
