// Sockets that connections arrive on. Binding claims an address; only Listen opens it to clients.

#ifndef SLABCACHED_SERVER_NET_SOCKETS_LISTENER_H_
#define SLABCACHED_SERVER_NET_SOCKETS_LISTENER_H_

#include <sys/types.h>

#include <cstddef>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "server/net/interface/options.h"
#include "server/net/sockets/address.h"
#include "server/net/sockets/descriptor.h"

namespace slabcached::net {

class ListenSocket {
 public:
  // Replaces a Unix socket file that nobody has bound, and no other file. The error is
  // kUnimplemented if this machine lacks the address or its family.
  static absl::StatusOr<std::shared_ptr<ListenSocket>> Bind(const Address& address,
                                                            const Options& options);
  ListenSocket(const ListenSocket&) = delete;
  ListenSocket& operator=(const ListenSocket&) = delete;
  // Removes its socket file, unless another has taken its place.
  ~ListenSocket();

  // May be called again.
  absl::Status Listen(int backlog) const;

  int fd() const { return socket_.get(); }
  uint16_t port() const { return port_; }
  // As Address::ToString.
  const std::string& name() const { return name_; }

 private:
  explicit ListenSocket(const Address& address);

  absl::Status BindTcp(const Address& address);
  absl::Status BindUnix(const Address& address, const Options& options);
  absl::Status Failure(int error = errno) const;

  std::string name_;
  Descriptor socket_;
  uint16_t port_ = 0;
  std::string file_;  // Absolute, since a daemon changes its directory.
  ino_t inode_ = 0;
};

// A socket and what it serves. A reload may give the same socket to another Listener.
struct Listener {
  std::shared_ptr<ListenSocket> socket;
  std::string tenant;
  bool tls = false;
};

using Listeners = std::vector<std::shared_ptr<const Listener>>;

// Binds all of `wanted`, sharing the sockets of `current` where the address is the same. On an
// error `failed` is the index in `wanted`.
absl::StatusOr<Listeners> BindListeners(std::span<const ListenerOptions> wanted,
                                        const Listeners& current, const Options& options,
                                        size_t& failed);

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_SOCKETS_LISTENER_H_
