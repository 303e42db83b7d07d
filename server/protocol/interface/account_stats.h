#ifndef SLABCACHED_SERVER_PROTOCOL_INTERFACE_ACCOUNT_STATS_H_
#define SLABCACHED_SERVER_PROTOCOL_INTERFACE_ACCOUNT_STATS_H_

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>

namespace slabcached::protocol {

// For a sample of requests, the time from a worker taking up the read that held the request to the
// replies to that read being ready to send. It includes any wait for the tenant's rate.
struct LatencyHistogram {
  static constexpr size_t kBounds = 16;
  // 1 µs, doubling up to 33 ms.
  static constexpr std::chrono::nanoseconds UpperBound(size_t bucket) {
    return std::chrono::nanoseconds(int64_t{1000} << bucket);
  }

  // Not cumulative. The last bucket has no upper bound.
  std::array<uint64_t, kBounds + 1> counts{};
  std::chrono::nanoseconds sum{0};
};

// One tenant's traffic since it was added. Its cache has the rest.
struct AccountStats {
  uint64_t connections = 0;  // Open now.
  uint64_t total_connections = 0;
  uint64_t rejected_connections = 0;  // Over the tenant's limit or the server's.
  uint64_t idle_kicks = 0;
  uint64_t tls_handshake_errors = 0;
  uint64_t tls_protocol_errors = 0;  // After the handshake.
  uint64_t tls_sessions = 0;
  uint64_t buffer_kicks = 0;  // Closed to keep buffers within their budget.
  uint64_t requests = 0;      // Each key of a multiget is one.
  uint64_t meta_requests = 0;
  uint64_t throttled = 0;         // Times that a connection waited for max_requests_per_second.
  uint64_t dropped_requests = 0;  // They were still waiting when their client had closed.
  uint64_t yields = 0;            // Turns that ended at their limit of requests.
  uint64_t logins = 0;            // Failed ones included.
  uint64_t failed_logins = 0;
  uint64_t bytes_read = 0;
  uint64_t bytes_written = 0;
  LatencyHistogram latency;
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_INTERFACE_ACCOUNT_STATS_H_
