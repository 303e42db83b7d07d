// The server's settings as plain values, after flags, the config file and the files that it names
// have been read and checked. docs/configuration.md describes each one. Sizes are in bytes, and
// paths are absolute.

#ifndef SLABCACHED_SERVER_CONFIG_CONFIG_H_
#define SLABCACHED_SERVER_CONFIG_CONFIG_H_

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "cache/options.h"
#include "flash/settings.h"
#include "server/net/interface/options.h"
#include "server/peer/warming.h"
#include "server/protocol/interface/settings.h"
#include "snapshot/settings.h"
#include "tenants/registry.h"

namespace slabcached::config {

inline constexpr uint16_t kDefaultPort = 11211;

// An address on the network, or a Unix socket if `path` is set.
struct Address {
  std::string host;  // A name or a literal, without brackets. Empty is every interface.
  uint16_t port = 0;
  std::string path;
  bool any_port = false;  // The system chooses, and `port` is 0.

  bool is_unix() const { return !path.empty(); }
  bool lacks_port() const { return !is_unix() && port == 0 && !any_port; }
  // As `127.0.0.1:11211`, `[::1]:11211`, `*:11211`, `*:-1` for any port, or `unix:PATH`.
  std::string ToString() const;
  bool operator==(const Address&) const = default;
};

struct Listener {
  Address address;
  bool tls = false;
  net::ListenerTraits traits{};
  std::string tenant{};  // Empty for a shared listener.
  // Where it was set, to open a message: "FILE:LINE: KEY" or a flag.
  std::string origin{};

  // The same wherever it was set.
  bool operator==(const Listener& other) const {
    return address == other.address && tls == other.tls && traits == other.traits &&
           tenant == other.tenant;
  }
};

struct TenantConfig {
  // The name, the quota and the cache's options, which start from Config::cache.
  tenants::TenantOptions options;
  protocol::AccountSettings account;
  bool persist = true;
  std::optional<peer::Origin> warm_from;
  flash::Quota flash;
  // The keys that were given, as given, but with passwords hidden.
  std::map<std::string, std::string> given;
};

struct AdminConfig {
  std::optional<Listener> listener;  // Plain TCP.
  std::string token;                 // Empty if there is none, so that nothing can be changed.
  std::string public_name;           // Of a proxy in front; empty if there is none.
};

struct ProcessConfig {
  bool daemon = false;       // -d
  std::string pid_file;      // -P
  std::string port_file;     // MEMCACHED_PORT_FILENAME
  std::string user;          // -u
  bool lock_memory = false;  // -k
  bool core_dumps = false;   // -r
  bool large_pages = false;  // -L
};

struct Config {
  tenants::RegistryOptions pool;
  cache::CacheOptions cache;
  // By name. `default` is among them if there is a shared listener.
  std::map<std::string, TenantConfig> tenants;
  std::string tenants_dir;
  // For `default`, or with a token for every tenant, unless it names a source of its own.
  std::optional<peer::Origin> warm_from;
  std::vector<Listener> listeners;  // The shared ones first.
  // Whether the shared listener is on loopback only because no address was given.
  bool loopback_by_default = false;

  net::Options network;
  std::optional<net::TlsOptions> tls;  // Set if a listener uses it.
  protocol::ServiceSettings service;
  std::vector<protocol::User> users;
  bool cyrus_sasl = false;
  std::map<std::string, std::string> reported;  // As in AccessSettings.
  AdminConfig admin;
  std::optional<snapshot::Settings> snapshot;
  std::optional<flash::Settings> flash;
  ProcessConfig process;

  // What is allowed, but probably not meant.
  std::vector<std::string> warnings;

  // The tenants and listeners, in the forms that the server's parts take.
  std::vector<tenants::TenantOptions> TenantOptions() const;
  std::vector<std::string> PersistentTenants() const;
  std::map<std::string, flash::Quota> FlashQuotas() const;
  protocol::AccessSettings Access() const;
  std::vector<net::ListenerOptions> ListenerOptions() const;
};

}  // namespace slabcached::config

#endif  // SLABCACHED_SERVER_CONFIG_CONFIG_H_
