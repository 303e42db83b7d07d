// Sockets that clients arrive on. Binding claims an address. A TCP port then refuses clients until
// Listen, while those of a Unix socket or a UDP port wait in the kernel.

#ifndef SLABCACHED_SERVER_NET_SOCKETS_LISTENER_H_
#define SLABCACHED_SERVER_NET_SOCKETS_LISTENER_H_

#include <cstddef>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "server/net/interface/handover.h"
#include "server/net/interface/options.h"
#include "server/net/sockets/address.h"
#include "server/net/sockets/descriptor.h"
#include "server/net/sockets/socket_file.h"

namespace slabcached::net {

class ListenSocket {
 public:
  // The error is kUnimplemented if this machine lacks the address or its family.
  static absl::StatusOr<std::shared_ptr<ListenSocket>> Bind(const Address& address,
                                                            const Options& options);
  // A socket that another process has bound.
  static absl::StatusOr<std::shared_ptr<ListenSocket>> Inherit(const ListenerState& state);
  ListenSocket(const ListenSocket&) = delete;
  ListenSocket& operator=(const ListenSocket&) = delete;

  // May be called again.
  absl::Status Listen(int backlog) const;

  int fd() const { return socket_.get(); }
  uint16_t port() const { return port_; }
  // Null unless it is a Unix socket.
  SocketFile* file() const { return file_.get(); }
  // As Address::ToString.
  const std::string& name() const { return name_; }
  // The same, but with the port 0 if the system chose one.
  const std::string& requested_name() const { return requested_name_; }

 private:
  explicit ListenSocket(const Address& address);
  explicit ListenSocket(const ListenerState& state);

  absl::Status BindTcp(const Address& address);
  absl::Status BindUdp(const Address& address);
  absl::Status BindPort(const Address& address);
  absl::Status BindUnix(const Address& address, const Options& options);
  absl::Status Failure(int error = errno) const;

  const std::string requested_name_;
  const bool udp_;
  std::string name_;
  Descriptor socket_;
  uint16_t port_ = 0;
  std::unique_ptr<SocketFile> file_;
};

// A socket and what it serves. A reload may give the same socket to another Listener.
struct Listener {
  std::shared_ptr<ListenSocket> socket;
  std::string tenant;
  bool tls = false;
  ListenerTraits traits{};
};

using Listeners = std::vector<std::shared_ptr<const Listener>>;

// Binds all of `wanted`, sharing the sockets of `current` where the address is the same. On an
// error `failed` is the index in `wanted`.
absl::StatusOr<Listeners> BindListeners(std::span<const ListenerOptions> wanted,
                                        const Listeners& current, const Options& options,
                                        size_t& failed);

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_SOCKETS_LISTENER_H_
