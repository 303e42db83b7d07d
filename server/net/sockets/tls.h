// TLS for accepted connections and for those to a source of warming, by OpenSSL.

#ifndef SLABCACHED_SERVER_NET_SOCKETS_TLS_H_
#define SLABCACHED_SERVER_NET_SOCKETS_TLS_H_

#include <chrono>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "server/net/interface/options.h"
#include "server/net/sockets/transport.h"

struct ssl_ctx_st;

namespace slabcached::net {

// A certificate, its key and the settings, as they were when loaded. Safe from any thread.
class TlsContext {
 public:
  // An error names the option and the file at fault.
  static absl::StatusOr<std::shared_ptr<const TlsContext>> Load(const TlsOptions& options);
  TlsContext(const TlsContext&) = delete;
  TlsContext& operator=(const TlsContext&) = delete;
  ~TlsContext();

  // The transport may outlive the context. Null if there is no memory. Writing to a closed socket
  // raises SIGPIPE, so the thread that uses it must block that.
  std::unique_ptr<Transport> NewTransport(int fd, const ListenerTraits& listener) const;

  const TlsOptions& options() const { return options_; }
  std::chrono::steady_clock::time_point loaded_at() const { return loaded_at_; }

 private:
  explicit TlsContext(TlsOptions options);

  const TlsOptions options_;
  const std::chrono::steady_clock::time_point loaded_at_ = std::chrono::steady_clock::now();
  ssl_ctx_st* const context_;
};

// Trusts a server whose certificate names the host that was called. Safe from any thread.
class TlsClient {
 public:
  // Without `ca_cert`, it trusts the system's authorities. `cert`, if any, holds a certificate and
  // its key.
  static absl::StatusOr<std::shared_ptr<const TlsClient>> Load(const std::string& ca_cert,
                                                               const std::string& cert);
  TlsClient(const TlsClient&) = delete;
  TlsClient& operator=(const TlsClient&) = delete;
  ~TlsClient();

  // As in TlsContext.
  std::unique_ptr<Transport> NewTransport(int fd, const std::string& host) const;

 private:
  TlsClient();

  ssl_ctx_st* const context_;
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_SOCKETS_TLS_H_
