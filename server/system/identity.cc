#include "server/system/identity.h"

#include <grp.h>
#include <pwd.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>

#include "absl/strings/match.h"

namespace slabcached::server {
namespace {

absl::Status CannotBecome(const Identity& identity) {
  return absl::ErrnoToStatus(errno, "-u: cannot become " + identity.name);
}

}  // namespace

absl::StatusOr<std::optional<Identity>> FindIdentity(const std::string& name) {
  if (name.empty() || geteuid() != 0) return std::nullopt;
  const passwd* entry = getpwnam(name.c_str());
  if (entry == nullptr) return absl::InvalidArgumentError("-u: there is no user " + name);
  return Identity{.name = name, .uid = entry->pw_uid, .gid = entry->pw_gid};
}

absl::Status WithRightsOf(const std::string& name, absl::FunctionRef<absl::Status()> work) {
  absl::Status status = work();
  // The code does not tell: on the way here it has become that of a bad setting.
  if (!absl::StrContains(status.message(), std::strerror(EACCES))) return status;
  const std::optional<Identity> identity = FindIdentity(name).value_or(std::nullopt);
  if (!identity || identity->uid == 0 || !JoinGroups(*identity).ok()) return status;
  const gid_t own_group = getegid();
  if (setegid(identity->gid) == 0 && seteuid(identity->uid) == 0) status = work();
  if (seteuid(0) != 0 || setegid(own_group) != 0) {
    return absl::ErrnoToStatus(errno, "-u: cannot return to root");
  }
  return status;
}

absl::Status JoinGroups(const Identity& identity) {
  // A user namespace can forbid setting groups, which root staying root does not need.
  if (identity.uid == 0 || initgroups(identity.name.c_str(), identity.gid) == 0) {
    return absl::OkStatus();
  }
  return CannotBecome(identity);
}

absl::Status AssumeIdentity(const Identity& identity, bool core_dumps) {
  if (identity.uid == 0) return absl::OkStatus();
  if (setgid(identity.gid) != 0 || setuid(identity.uid) != 0) return CannotBecome(identity);
  // Changing the user has turned core dumps off.
  if (core_dumps) prctl(PR_SET_DUMPABLE, 1);
  return absl::OkStatus();
}

}  // namespace slabcached::server
