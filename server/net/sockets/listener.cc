#include "server/net/sockets/listener.h"

#include <netinet/in.h>
#include <netinet/tcp.h>

#include <map>
#include <utility>

namespace slabcached::net {
namespace {

void SetFlag(int fd, int level, int name, bool on) {
  const int value = on ? 1 : 0;
  setsockopt(fd, level, name, &value, sizeof value);
}

// Whether two sockets' names have a family and a port in common, and one is for every interface.
bool Overlap(const std::string& a, const std::string& b) {
  const auto covers = [](const std::string& wide, const std::string& other) {
    const bool same_family = other.starts_with(wide.substr(0, wide.find(':') + 1));
    const std::string host = wide.substr(wide.find(':'));
    return (host.starts_with(":0.0.0.0:") || host.starts_with(":[::]:")) && same_family &&
           other.ends_with(wide.substr(wide.rfind(':')));
  };
  return covers(a, b) || covers(b, a);
}

// Builds one set of listeners.
class Binder {
 public:
  Binder(const Listeners& current, const Options& options) : options_(options) {
    for (const auto& listener : current) {
      const ListenSocket& socket = *listener->socket;
      reusable_[socket.name()] = listener->socket;
      if (socket.requested_name() != socket.name()) {
        chosen_.emplace(std::pair(socket.requested_name(), listener->tenant), socket.name());
      }
    }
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
    std::string name = address.ToString();
    if (const auto chosen = chosen_.lower_bound({name, wanted.tenant});
        chosen != chosen_.end() && chosen->first == std::pair(name, wanted.tenant)) {
      name = chosen_.extract(chosen).mapped();
    }
    if (const auto taken = taken_.find(name); taken != taken_.end()) {
      if (taken->second->tenant == wanted.tenant && taken->second->tls == wanted.tls &&
          taken->second->traits == wanted.traits) {
        return absl::OkStatus();
      }
      return absl::InvalidArgumentError("cannot listen on " + name + ": two listeners use it");
    }
    const auto reusable = reusable_.find(name);
    const absl::StatusOr<std::shared_ptr<ListenSocket>> socket =
        reusable != reusable_.end() ? reusable->second : ListenSocket::Bind(address, options_);
    if (!socket.ok()) return Explain(name, socket.status());
    listeners_.push_back(
        std::make_shared<Listener>(Listener{*socket, wanted.tenant, wanted.tls, wanted.traits}));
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
  // From a request for any port, and its tenant, to the port that it got and is to keep.
  std::multimap<std::pair<std::string, std::string>, std::string> chosen_;
  std::map<std::string, const Listener*> taken_;
  Listeners listeners_;
};

}  // namespace

ListenSocket::ListenSocket(const Address& address)
    : requested_name_(address.ToString()),
      udp_(address.udp),
      name_(requested_name_),
      socket_(socket(address.family(),
                     (udp_ ? SOCK_DGRAM : SOCK_STREAM) | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)) {}

absl::StatusOr<std::shared_ptr<ListenSocket>> ListenSocket::Bind(const Address& address,
                                                                 const Options& options) {
  std::shared_ptr<ListenSocket> bound(new ListenSocket(address));
  if (!bound->socket_) return bound->Failure();
  absl::Status status = address.family() == AF_UNIX ? bound->BindUnix(address, options)
                        : address.udp               ? bound->BindUdp(address)
                                                    : bound->BindTcp(address);
  if (!status.ok()) return status;
  return bound;
}

ListenSocket::ListenSocket(const ListenerState& state)
    : requested_name_(state.requested_name),
      udp_(state.name.starts_with("udp")),
      name_(state.name),
      socket_(state.fd),
      file_(state.file.empty() ? nullptr : SocketFile::Inherit(state.file)) {}

absl::StatusOr<std::shared_ptr<ListenSocket>> ListenSocket::Inherit(const ListenerState& state) {
  std::shared_ptr<ListenSocket> socket(new ListenSocket(state));
  Address bound;
  if (getsockname(socket->fd(), bound.raw(), &bound.size) != 0) return socket->Failure();
  socket->port_ = bound.port();
  return socket;
}

absl::Status ListenSocket::BindTcp(const Address& address) {
  // Connections inherit these two.
  SetFlag(fd(), IPPROTO_TCP, TCP_NODELAY, true);
  SetFlag(fd(), SOL_SOCKET, SO_KEEPALIVE, true);

  // With SO_REUSEADDR another server could bind the port too, until one of us listens, and most
  // kernels remember that of a port's first socket. So it is set only to get past connections that
  // an earlier process has left in TIME_WAIT.
  if (BindPort(address).ok()) return absl::OkStatus();
  SetFlag(fd(), SOL_SOCKET, SO_REUSEADDR, true);
  absl::Status status = BindPort(address);
  SetFlag(fd(), SOL_SOCKET, SO_REUSEADDR, false);
  return status;
}

absl::Status ListenSocket::BindUdp(const Address& address) {
  // Room for bursts. The system's own limit may be lower.
  constexpr int kBufferBytes = 2 << 20;
  for (const int buffer : {SO_RCVBUF, SO_SNDBUF}) {
    setsockopt(fd(), SOL_SOCKET, buffer, &kBufferBytes, sizeof kBufferBytes);
  }
  return BindPort(address);
}

absl::Status ListenSocket::BindPort(const Address& address) {
  if (address.family() == AF_INET6) SetFlag(fd(), IPPROTO_IPV6, IPV6_V6ONLY, true);
  Address bound{.udp = udp_};
  if (bind(fd(), address.raw(), address.size) != 0 ||
      getsockname(fd(), bound.raw(), &bound.size) != 0) {
    return Failure();
  }
  name_ = bound.ToString();
  port_ = bound.port();
  return absl::OkStatus();
}

absl::Status ListenSocket::BindUnix(const Address& address, const Options& options) {
  auto file = SocketFile::Create(fd(), address.unix_path(), options);
  if (!file.ok()) return file.status();
  file_ = *std::move(file);
  return absl::OkStatus();
}

absl::Status ListenSocket::Listen(int backlog) const {
  if (udp_) return absl::OkStatus();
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
