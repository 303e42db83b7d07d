// The network's settings, as plain values.

#ifndef SLABCACHED_SERVER_NET_INTERFACE_OPTIONS_H_
#define SLABCACHED_SERVER_NET_INTERFACE_OPTIONS_H_

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>

namespace slabcached::net {

// kAuto is io_uring where the kernel allows it, and otherwise epoll.
enum class Backend : uint8_t { kAuto, kEpoll, kUring };

// Where one listener departs from the settings of all.
struct ListenerTraits {
  enum class ClientCertificate : uint8_t { kAsConfigured, kIgnored, kRequired };
  enum class Protocol : uint8_t { kAsConfigured, kAuto, kAscii, kBinary };

  bool udp = false;
  ClientCertificate client_certificate = ClientCertificate::kAsConfigured;
  Protocol protocol = Protocol::kAsConfigured;

  bool operator==(const ListenerTraits&) const = default;
};

struct ListenerOptions {
  // An IPv4 or IPv6 address (no brackets) or a name, all of whose addresses are bound. Empty or
  // `*` is every interface.
  std::string host{};
  // 0 takes a free port.
  uint16_t port = 0;
  // If set, this is a Unix socket, and `host` and `port` are ignored.
  std::string unix_path{};
  // Empty for the shared listener.
  std::string tenant{};
  bool tls = false;
  ListenerTraits traits{};
};

struct TlsOptions {
  enum class KeyFormat : uint8_t { kPem, kDer };
  // These two are numbered as in memcached's ssl_verify_mode and ssl_min_version.
  enum class Verify : uint8_t { kNone, kRequest, kRequire, kOnce };
  enum class Version : uint8_t { kTls10, kTls11, kTls12, kTls13 };

  std::string chain_cert{};
  std::string key{};  // Empty if the key is in `chain_cert`.
  KeyFormat key_format = KeyFormat::kPem;
  std::string ca_cert{};
  Verify verify = Verify::kNone;
  std::string ciphers{};
  Version min_version = Version::kTls12;
  bool session_cache = false;
  bool kernel_tls = false;
};

// What connections may hold between turns. Beyond a limit one connection of each tenant may still
// finish its request, so the limits need not be above the largest value.
struct BufferLimits {
  uint64_t total = uint64_t{64} << 20;
  uint64_t per_tenant = uint64_t{32} << 20;
  // Beyond this, a tenant's large values arrive one at a time, as long as they do so quickly.
  uint64_t intake = uint64_t{32} << 20;
};

struct Options {
  Backend backend = Backend::kAuto;
  uint32_t workers = 4;
  uint32_t max_connections = 1024;
  int backlog = 1024;
  // The permissions of Unix socket files and, if set, the user that root makes them as.
  uint32_t unix_mode = 0700;
  std::optional<uint32_t> unix_uid{};
  std::optional<uint32_t> unix_gid{};
  // 0 keeps idle connections for ever.
  std::chrono::milliseconds idle_timeout{0};
  BufferLimits buffers{};
  // A connection that holds memory and hardly moves for this long is stalled: it loses its pins,
  // and is closed if the memory is needed.
  std::chrono::milliseconds stall_timeout{1000};
  std::chrono::milliseconds handshake_timeout{10'000};
  // How long a stop waits for clients to take the replies already made.
  std::chrono::milliseconds stop_timeout{2000};
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_INTERFACE_OPTIONS_H_
