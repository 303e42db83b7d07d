// A shell or a supervisor knows a server by the process that it started. So after an upgrade that
// process stays, to stand in for whichever one serves: it passes signals on, and exits when that
// does. If it is killed, the server gets SIGTERM.
//
// A pipe does the bookkeeping. The stand-in alone has its writing end, and all share the reading
// end, whose owner (see F_SETOWN in fcntl(2)) is the server. The kernel signals the owner when the
// writing end closes.

#ifndef SLABCACHED_SERVER_UPGRADE_STAND_IN_H_
#define SLABCACHED_SERVER_UPGRADE_STAND_IN_H_

#include <sys/types.h>

#include <csignal>

#include "absl/status/status.h"
#include "server/net/sockets/descriptor.h"

namespace slabcached::upgrade {

class StandIn {
 public:
  // `fd` is from the process before, or -1.
  explicit StandIn(int fd) : reading_(fd) {}

  // Makes this process the stand-in for those that it starts.
  absl::Status Volunteer();
  bool is_self() const { return static_cast<bool>(writing_); }
  // For the next process; -1 if there is no stand-in.
  int fd() const { return reading_.get(); }
  // Says which process serves. Does nothing if there is no stand-in.
  void Name(pid_t server) const;

  // In the stand-in: passes on `signals`, which are blocked, until the server has ended. Returns
  // its exit status, or 128 and the signal's number as shells do.
  int Run(sigset_t signals) const;

 private:
  net::Descriptor reading_;
  net::Descriptor writing_;
};

}  // namespace slabcached::upgrade

#endif  // SLABCACHED_SERVER_UPGRADE_STAND_IN_H_
