// Socket addresses: found from a listener's options, and written out for people.

#ifndef SLABCACHED_SERVER_NET_SOCKETS_ADDRESS_H_
#define SLABCACHED_SERVER_NET_SOCKETS_ADDRESS_H_

#include <sys/socket.h>

#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "server/net/interface/options.h"

namespace slabcached::net {

struct Address {
  sockaddr_storage storage{};
  socklen_t size = sizeof storage;
  bool udp = false;

  sockaddr* raw() { return reinterpret_cast<sockaddr*>(&storage); }
  const sockaddr* raw() const { return reinterpret_cast<const sockaddr*>(&storage); }
  int family() const { return storage.ss_family; }
  // 0 for a Unix socket.
  uint16_t port() const;
  // Empty unless it is a Unix socket.
  std::string unix_path() const;
  // `tcp:127.0.0.1:11211`, `tcp6:[::1]:11211`, the same with `udp`, or `unix:PATH`.
  std::string ToString() const;
};

// At least one address. It may block on a name server.
absl::StatusOr<std::vector<Address>> Resolve(const ListenerOptions& listener);

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_SOCKETS_ADDRESS_H_
