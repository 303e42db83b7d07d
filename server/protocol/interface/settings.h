// What the rest of the server tells the protocols.

#ifndef SLABCACHED_SERVER_PROTOCOL_INTERFACE_SETTINGS_H_
#define SLABCACHED_SERVER_PROTOCOL_INTERFACE_SETTINGS_H_

#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "server/net/interface/stats.h"

namespace slabcached::protocol {

// The tenant of the shared listener.
inline constexpr std::string_view kDefaultTenant = "default";

// The most that HOT and WARM may be given together.
inline constexpr uint32_t kMaxSegmentsPercent = 100;

// With a bound on its replies, this bounds how long a connection keeps its worker from the others.
inline constexpr uint32_t kRequestsPerTurn = 512;

enum class Protocols : uint8_t { kAuto, kAscii, kBinary };

// Whether a login is right. It may block, and is called on one thread.
using PasswordCheck = std::function<bool(const std::string& name, const std::string& password)>;

// Fixed while the server runs.
struct ServiceSettings {
  // ConnectionInfo::worker is below this, and the registry has at least as many lanes.
  uint32_t workers = 1;
  std::string server_version = "0";        // Ours, for `stats`.
  Protocols protocols = Protocols::kAuto;  // -B
  // With either, the shared listener serves nothing before a login.
  bool sasl = false;                          // -S
  bool ascii_auth = false;                    // -Y
  bool cas_enabled = true;                    // -C
  bool flush_enabled = true;                  // -F
  bool dump_enabled = true;                   // -X
  bool watch_enabled = true;                  // -W
  bool shutdown_enabled = false;              // -A
  bool detail_enabled = false;                // -D
  char prefix_delimiter = ':';                // -D
  int verbosity = 0;                          // -v
  uint32_t max_connections = 1024;            // -c, which the network enforces
  uint32_t watcher_buffer_bytes = 256 << 10;  // -o watcher_logbuf_size
  uint32_t requests_per_turn = 0;             // -R; 0 is the server's own limit
  // If set, it judges the names that are no tenant's or User's.
  PasswordCheck outside_users{};
  std::string run_id = "0";  // One word, by which a peer tells this server from any other.
};

// How one tenant is reached, and how hard it may be used.
struct AccountSettings {
  std::string tenant;
  std::string prefix{};  // Empty for none. The longest prefix that matches a key wins.
  // At most one of these; neither for an open tenant. The hash is as HashPassword makes it.
  std::string password{};
  std::string password_hash{};
  // 0 is no limit.
  uint32_t max_connections = 0;
  uint64_t max_requests_per_second = 0;

  bool has_password() const { return !password.empty() || !password_hash.empty(); }
};

// A line of the -Y file (or of SASL's password file). It logs in to the tenant of that name, or
// else to `default`.
struct User {
  std::string name;
  std::string password;
  std::string tenant{};  // If set, it stands for the name in finding the tenant.
};

// Can change while the server runs. A tenant of the registry that is not listed is open, with no
// prefix and no limits.
struct AccessSettings {
  std::vector<AccountSettings> accounts{};
  std::vector<User> users{};

  // Lines of `stats settings` for what the protocols neither obey nor can ask a cache about, under
  // memcached's names: tcpport, inter, domain_socket, umask, tcp_backlog, idle_timeout,
  // hot_max_factor, ssl_enabled and so on. A name that is left out shows memcached's default.
  std::map<std::string, std::string> reported{};
};

// By tenant, the prefix that leads to it on the shared listener: empty if it had one, and has none
// now. Tenants that never had one are left out.
using Prefixes = std::map<std::string, std::string, std::less<>>;

// Called on worker threads, so they must not wait for one. Any may be left empty.
struct Hooks {
  // Asks the server to stop. The reply to earlier commands is still to be sent.
  std::function<void(bool graceful)> shutdown{};
  std::function<void(int level)> set_verbosity{};
  // For `stats` and `refresh_certs`. A function, since the network is made after the service.
  std::function<net::Network&()> network{};
  // For a peer that would warm from every tenant.
  std::function<bool(std::string_view token)> is_admin_token{};
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_INTERFACE_SETTINGS_H_
