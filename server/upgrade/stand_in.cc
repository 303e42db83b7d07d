#include "server/upgrade/stand_in.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>

namespace slabcached::upgrade {

absl::Status StandIn::Volunteer() {
  if (is_self()) return absl::OkStatus();
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) {
    return net::SystemError("cannot stand in for the new process");
  }
  reading_ = net::Descriptor(ends[0]);
  writing_ = net::Descriptor(ends[1]);
  fcntl(fd(), F_SETSIG, SIGTERM);
  fcntl(fd(), F_SETFL, O_ASYNC);
  return absl::OkStatus();
}

void StandIn::Name(pid_t server) const {
  if (!reading_) return;
  // Later servers are its grandchildren, until their parents exit.
  if (is_self()) prctl(PR_SET_CHILD_SUBREAPER, server != getpid() ? 1 : 0);
  fcntl(fd(), F_SETOWN, is_self() && server == getpid() ? 0 : server);
  if (pollfd closed{fd(), 0, 0}; poll(&closed, 1, 0) > 0) kill(server, SIGTERM);
}

int StandIn::Run(sigset_t signals) const {
  constexpr int kEndedBySignal = 128;
  sigaddset(&signals, SIGCHLD);
  sigprocmask(SIG_BLOCK, &signals, nullptr);
  for (;;) {
    int status = 0;
    const pid_t ended = waitpid(-1, &status, WNOHANG);
    if (ended < 0) return EXIT_FAILURE;
    if (ended > 0) {
      const pid_t server = fcntl(fd(), F_GETOWN);
      if (server > 0 && kill(server, 0) == 0) continue;
      return WIFEXITED(status) ? WEXITSTATUS(status) : kEndedBySignal + WTERMSIG(status);
    }
    const int signal = sigwaitinfo(&signals, nullptr);
    const pid_t server = fcntl(fd(), F_GETOWN);
    if (signal > 0 && signal != SIGCHLD && server > 0) kill(server, signal);
  }
}

}  // namespace slabcached::upgrade
