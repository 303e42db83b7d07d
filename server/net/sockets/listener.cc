#include "server/net/sockets/listener.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/stat.h>

#include <climits>
#include <cstdlib>
#include <map>
#include <utility>

namespace slabcached::net {
namespace {

void SetFlag(int fd, int level, int name, bool on) {
  const int value = on ? 1 : 0;
  setsockopt(fd, level, name, &value, sizeof value);
}

// A datagram socket is refused only if nothing is bound to the file. A stream socket would also be
// refused by a server that has bound it and is not listening yet.
bool IsAbandoned(const Address& address) {
  const Descriptor probe(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  return connect(probe.get(), address.raw(), address.size) != 0 && errno == ECONNREFUSED;
}

// Whether two sockets' names have a family and a port in common, and one is for every interface.
bool Overlap(const std::string& a, const std::string& b) {
  const auto covers = [](const std::string& wide, const std::string& other) {
    const bool same_family = other.starts_with(wide.substr(0, wide.find(':') + 1));
    return (wide.starts_with("tcp:0.0.0.0:") || wide.starts_with("tcp6:[::]:")) && same_family &&
           other.ends_with(wide.substr(wide.rfind(':')));
  };
  return covers(a, b) || covers(b, a);
}

// Builds one set of listeners.
class Binder {
 public:
  Binder(const Listeners& current, const Options& options) : options_(options) {
    for (const auto& listener : current) reusable_[listener->socket->name()] = listener->socket;
  }

  absl::Status Add(const ListenerOptions& wanted) {
    const absl::StatusOr<std::vector<Address>> addresses = Resolve(wanted);
    if (!addresses.ok()) return addresses.status();
    // `localhost` names ::1 on machines without IPv6 too, so one of a name's addresses will do.
    absl::Status status;
    bool any = false;
    for (const Address& address : *addresses) {
      status = AddAddress(address, wanted);
      if (!status.ok() && !absl::IsUnimplemented(status)) return status;
      any |= status.ok();
    }
    return any ? absl::OkStatus() : status;
  }

  Listeners Finish() { return std::move(listeners_); }

 private:
  absl::Status AddAddress(const Address& address, const ListenerOptions& wanted) {
    const std::string name = address.ToString();
    if (const auto taken = taken_.find(name); taken != taken_.end()) {
      if (taken->second->tenant == wanted.tenant && taken->second->tls == wanted.tls) {
        return absl::OkStatus();
      }
      return absl::InvalidArgumentError("cannot listen on " + name + ": two listeners use it");
    }
    const auto reusable = reusable_.find(name);
    const absl::StatusOr<std::shared_ptr<ListenSocket>> socket =
        reusable != reusable_.end() ? reusable->second : ListenSocket::Bind(address, options_);
    if (!socket.ok()) return Explain(name, socket.status());
    listeners_.push_back(std::make_shared<Listener>(Listener{*socket, wanted.tenant, wanted.tls}));
    taken_[(*socket)->name()] = listeners_.back().get();
    return absl::OkStatus();
  }

  // "Address already in use" would send the operator looking for another process.
  absl::Status Explain(const std::string& name, absl::Status failure) const {
    const auto overlap = [&name](const std::string& other, const char* remark) {
      return absl::InvalidArgumentError("cannot listen on " + name + ": it overlaps " + other +
                                        remark);
    };
    for (const auto& [other, listener] : taken_) {
      if (Overlap(name, other)) return overlap(other, ", which is also configured");
    }
    for (const auto& [other, socket] : reusable_) {
      if (Overlap(name, other)) return overlap(other, ", which is open; that needs a restart");
    }
    return failure;
  }

  const Options& options_;
  std::map<std::string, std::shared_ptr<ListenSocket>> reusable_;
  std::map<std::string, const Listener*> taken_;
  Listeners listeners_;
};

}  // namespace

ListenSocket::ListenSocket(const Address& address)
    : name_(address.ToString()),
      socket_(socket(address.family(), SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)) {}

ListenSocket::~ListenSocket() {
  struct stat file;
  if (!file_.empty() && lstat(file_.c_str(), &file) == 0 && file.st_ino == inode_) {
    unlink(file_.c_str());
  }
}

absl::StatusOr<std::shared_ptr<ListenSocket>> ListenSocket::Bind(const Address& address,
                                                                 const Options& options) {
  std::shared_ptr<ListenSocket> bound(new ListenSocket(address));
  if (!bound->socket_) return bound->Failure();
  absl::Status status =
      address.family() == AF_UNIX ? bound->BindUnix(address, options) : bound->BindTcp(address);
  if (!status.ok()) return status;
  return bound;
}

absl::Status ListenSocket::BindTcp(const Address& address) {
  if (address.family() == AF_INET6) SetFlag(fd(), IPPROTO_IPV6, IPV6_V6ONLY, true);
  // Connections inherit these two.
  SetFlag(fd(), IPPROTO_TCP, TCP_NODELAY, true);
  SetFlag(fd(), SOL_SOCKET, SO_KEEPALIVE, true);

  SetFlag(fd(), SOL_SOCKET, SO_REUSEADDR, true);
  Address bound;
  if (bind(fd(), address.raw(), address.size) != 0 ||
      getsockname(fd(), bound.raw(), &bound.size) != 0) {
    return Failure();
  }
  // Otherwise another server could bind the port too, until one of us listens.
  SetFlag(fd(), SOL_SOCKET, SO_REUSEADDR, false);
  name_ = bound.ToString();
  port_ = bound.port();
  return absl::OkStatus();
}

absl::Status ListenSocket::BindUnix(const Address& address, const Options& options) {
  const std::string path = address.unix_path();
  struct stat file;
  if (lstat(path.c_str(), &file) == 0) {
    if (!S_ISSOCK(file.st_mode)) {
      return absl::AlreadyExistsError("cannot listen on " + name_ +
                                      ": the file exists and is not a socket");
    }
    if (!IsAbandoned(address)) return Failure(EADDRINUSE);
    if (unlink(path.c_str()) != 0) return Failure();
  }
  char absolute[PATH_MAX];
  if (bind(fd(), address.raw(), address.size) != 0 || realpath(path.c_str(), absolute) == nullptr ||
      lstat(absolute, &file) != 0) {
    return Failure();
  }
  file_ = absolute;
  inode_ = file.st_ino;
  // Nobody can connect before Listen, so the file's first mode lets nobody in.
  if (chmod(absolute, options.unix_mode) != 0) return Failure();
  if ((options.unix_uid || options.unix_gid) &&
      lchown(absolute, options.unix_uid.value_or(-1), options.unix_gid.value_or(-1)) != 0) {
    return Failure();
  }
  return absl::OkStatus();
}

absl::Status ListenSocket::Listen(int backlog) const {
  // An earlier process's connections may still be in TIME_WAIT.
  if (port_ != 0) SetFlag(fd(), SOL_SOCKET, SO_REUSEADDR, true);
  return listen(fd(), backlog) == 0 ? absl::OkStatus() : Failure();
}

absl::Status ListenSocket::Failure(int error) const {
  absl::Status status = SystemError("cannot listen on " + name_, error);
  if (error != EAFNOSUPPORT && error != EADDRNOTAVAIL) return status;
  return absl::UnimplementedError(status.message());
}

absl::StatusOr<Listeners> BindListeners(std::span<const ListenerOptions> wanted,
                                        const Listeners& current, const Options& options,
                                        size_t& failed) {
  Binder binder(current, options);
  for (size_t i = 0; i < wanted.size(); ++i) {
    if (absl::Status status = binder.Add(wanted[i]); !status.ok()) {
      failed = i;
      return status;
    }
  }
  return binder.Finish();
}

}  // namespace slabcached::net
