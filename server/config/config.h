// The server's settings as plain values, after flags, the config file and the files that it names
// have been read and checked. docs/configuration.md describes each one. Sizes are in bytes, and
// paths are absolute.

#ifndef SLABCACHED_SERVER_CONFIG_CONFIG_H_
#define SLABCACHED_SERVER_CONFIG_CONFIG_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "cache/options.h"
#include "tenants/tenant.h"

namespace slabcached::config {

// The tenant that serves the shared listener.
inline constexpr std::string_view kDefaultTenant = "default";
inline constexpr uint16_t kDefaultPort = 11211;

// A TCP address, or a Unix socket if `path` is set.
struct Address {
  std::string host;  // A name or a literal, without brackets. Empty is every interface.
  uint16_t port = 0;
  std::string path;

  bool is_unix() const { return !path.empty(); }
  // As `127.0.0.1:11211`, `[::1]:11211`, `*:11211` or `unix:PATH`.
  std::string ToString() const;
  bool operator==(const Address&) const = default;
};

struct Listener {
  Address address;
  bool tls = false;
  // Where it was set, to open a message: "FILE:LINE: KEY" or a flag.
  std::string origin;
};

struct Password {
  std::string text;
  bool hashed = false;  // `text` is an Argon2 hash in libsodium's form.

  bool operator==(const Password&) const = default;
};

struct TenantConfig {
  // The name, the quota and the cache's options, which start from Config::cache.
  tenants::TenantOptions options;
  // Its own; the shared ones are in Config.
  std::vector<Listener> listeners;
  std::string prefix;  // Empty for none.
  std::optional<Password> password;
  // In these three, 0 is no limit of the tenant's own.
  uint32_t max_connections = 0;
  uint64_t max_requests_per_second = 0;
  uint64_t buffer_budget = 0;
  bool persist = true;

  const std::string& name() const { return options.name; }
};

enum class IoBackend : uint8_t { kAuto, kEpoll, kUring };

struct NetworkConfig {
  IoBackend io = IoBackend::kAuto;
  uint32_t threads = 4;
  uint32_t max_connections = 1024;
  // False leaves connections over the limit waiting in the backlog, rather than refuse them.
  bool maxconns_fast = true;
  uint32_t backlog = 1024;
  uint32_t unix_mask = 0700;
  std::chrono::seconds idle_timeout{0};  // 0 is never.
  // For all connections' buffers. 0 leaves the choice to the network layer.
  uint64_t buffer_budget = 0;
};

struct TlsConfig {
  enum class Verify : uint8_t { kNone, kRequest, kRequire, kOnce };

  // -Z: TCP listeners use TLS unless marked `notls:`. Listener::tls has the result.
  bool enabled = false;
  std::string chain_cert;
  std::string key;  // Empty if the key is in `chain_cert`.
  bool key_is_der = false;
  std::string ca_cert;
  Verify verify = Verify::kNone;
  std::string ciphers;
  uint32_t min_version = 2;  // The N of TLS 1.N.
  bool session_cache = false;
};

enum class Protocols : uint8_t { kAuto, kAscii, kBinary };

struct ProtocolConfig {
  Protocols protocols = Protocols::kAuto;  // -B
  uint32_t requests_per_turn = 20;         // -R
  bool cas = true;                         // -C turns it off.
  bool flush_all = true;                   // -F turns it off.
  bool dumping = true;                     // -X turns it off.
  bool watch = true;                       // -W turns it off.
  bool shutdown = false;                   // -A
  bool sasl = false;                       // -S
  // -Y, and the file's passwords by user.
  std::string auth_file;
  std::map<std::string, std::string> users;
  // -D sets the delimiter, and turns the statistics on.
  char detail_delimiter = ':';
  bool detail_stats = false;
  bool track_sizes = false;
  size_t watcher_buffer = size_t{256} << 10;
  // The -o options that change nothing here, by name and as given, for `stats settings`.
  std::map<std::string, std::string> inert_options;
};

struct AdminConfig {
  std::optional<Address> listen;  // TCP only.
  std::string token;              // Empty if there is none, so that nothing can be changed.
};

struct SnapshotConfig {
  enum class Store : uint8_t { kRocksDb, kFile };

  std::string path;  // Empty turns snapshots off.
  // If not given: RocksDB, or the file store in a build without it.
  std::optional<Store> store;
  // If not given, the snapshot package's defaults hold. 0 is no periodic save, and no age limit.
  std::optional<std::chrono::milliseconds> interval;
  std::optional<std::chrono::milliseconds> max_age;
  bool restore_after_crash = true;
};

struct ProcessConfig {
  bool daemonize = false;    // -d
  std::string pid_file;      // -P
  std::string user;          // -u
  bool lock_memory = false;  // -k
  bool core_dumps = false;   // -r
  bool large_pages = false;  // -L
  uint32_t verbosity = 0;    // -v
};

struct Config {
  uint64_t memory = uint64_t{64} << 20;
  size_t page_size = 0;  // 0 chooses by the memory and the number of tenants.
  bool evict = true;     // -M turns it off.
  cache::CacheOptions cache;
  std::vector<Listener> listeners;  // The shared ones.
  // By name. kDefaultTenant is among them if there is a shared listener.
  std::vector<TenantConfig> tenants;
  std::string tenants_dir;

  NetworkConfig network;
  TlsConfig tls;
  ProtocolConfig protocol;
  AdminConfig admin;
  SnapshotConfig snapshot;
  ProcessConfig process;

  // Null if there is none.
  const TenantConfig* FindTenant(std::string_view name) const;
  std::vector<tenants::TenantOptions> TenantOptions() const;
};

}  // namespace slabcached::config

#endif  // SLABCACHED_SERVER_CONFIG_CONFIG_H_
