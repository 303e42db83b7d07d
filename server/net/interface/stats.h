// What the layers above may ask of the network, without knowing a socket.

#ifndef SLABCACHED_SERVER_NET_INTERFACE_STATS_H_
#define SLABCACHED_SERVER_NET_INTERFACE_STATS_H_

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"

namespace slabcached::net {

// Memory that connections hold between turns: unfinished requests and unsent replies.
struct BufferStats {
  uint64_t bytes = 0;
  uint64_t limit = 0;
  uint64_t waits = 0;   // Times that a connection stopped reading for want of room.
  uint64_t closed = 0;  // Connections closed to get buffers or pinned pages back.
};

// For the whole process, since it started.
struct Stats {
  std::string_view backend;  // "uring" or "epoll"; empty before the start.
  uint64_t max_connections = 0;
  uint64_t current_connections = 0;
  uint64_t total_connections = 0;
  uint64_t rejected_connections = 0;
  // False while there is no descriptor to accept with; `accept_pauses` counts such times.
  bool accepting = false;
  uint64_t accept_pauses = 0;
  uint64_t accept_paused_microseconds = 0;
  uint64_t idle_kicks = 0;
  uint64_t bytes_read = 0;
  uint64_t bytes_written = 0;
  BufferStats buffers;
  bool tls_enabled = false;
  uint64_t tls_handshake_errors = 0;
  uint64_t tls_new_sessions = 0;
  uint64_t seconds_since_certificate_refresh = 0;
};

struct BoundListener {
  std::string address;  // As in ConnectionInfo.
  uint16_t port = 0;    // 0 for a Unix socket.
  std::string tenant;
  bool tls = false;
  int fd = -1;
};

// Safe from any thread, also from inside a session.
class Network {
 public:
  virtual ~Network() = default;
  virtual std::vector<BoundListener> listeners() const = 0;
  virtual Stats stats() const = 0;
  virtual BufferStats tenant_buffers(std::string_view tenant) const = 0;
  // Reads the TLS files again, for new connections. On an error the old ones stay in use.
  virtual absl::Status RefreshCertificates() = 0;
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_INTERFACE_STATS_H_
