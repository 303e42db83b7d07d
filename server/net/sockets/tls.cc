#include "server/net/sockets/tls.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/socket.h>

#include <array>
#include <string>
#include <system_error>
#include <utility>

#include "absl/status/status.h"

namespace slabcached::net {
namespace {

constexpr int kRequire = SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT;

class TlsTransport final : public Transport {
 public:
  explicit TlsTransport(SSL* ssl) : ssl_(ssl) {}
  ~TlsTransport() override { SSL_free(ssl_); }

  State Handshake() override {
    const int result = SSL_is_server(ssl_) == 1 ? SSL_accept(ssl_) : SSL_connect(ssl_);
    return result == 1 ? State::kReady : Failure(result);
  }

  Result Read(std::span<char> into) override {
    size_t total = 0;
    while (total < into.size()) {
      size_t bytes = 0;
      if (SSL_read_ex(ssl_, into.data() + total, into.size() - total, &bytes) != 1) {
        return {total, FailureUnless(State::kNeedsRead)};
      }
      total += bytes;
    }
    return {total, State::kReady};
  }

  // Pieces are gathered into whole records: each record costs a system call and a tag.
  Result Write(std::span<const std::string_view> pieces) override {
    std::array<char, SSL3_RT_MAX_PLAIN_LENGTH> record;
    size_t total = 0;
    std::string_view piece;
    while (!piece.empty() || !pieces.empty()) {
      size_t size = 0;
      while (size < record.size() && (!piece.empty() || !pieces.empty())) {
        if (piece.empty()) {
          piece = pieces.front();
          pieces = pieces.subspan(1);
        }
        const size_t copied = piece.copy(record.data() + size, record.size() - size);
        piece.remove_prefix(copied);
        size += copied;
      }
      size_t bytes = 0;
      if (SSL_write_ex(ssl_, record.data(), size, &bytes) != 1) {
        return {total, FailureUnless(State::kNeedsWrite)};
      }
      total += bytes;
      if (bytes < size) break;
    }
    return {total, State::kReady};
  }

  void Finish() override {
    if (!broken_) SSL_shutdown(ssl_);
    ERR_clear_error();
    shutdown(SSL_get_fd(ssl_), SHUT_WR);
  }

  std::string_view violation() const override { return violation_; }

 private:
  State Failure(int result) {
    const int error = SSL_get_error(ssl_, result);
    if (error == SSL_ERROR_WANT_READ) return State::kNeedsRead;
    if (error == SSL_ERROR_WANT_WRITE) return State::kNeedsWrite;
    broken_ = error != SSL_ERROR_ZERO_RETURN;
    const auto code = ERR_peek_error();
    if (error == SSL_ERROR_SSL && ERR_GET_REASON(code) != SSL_R_UNEXPECTED_EOF_WHILE_READING) {
      const auto verdict = SSL_get_verify_result(ssl_);
      const char* const reason = verdict != X509_V_OK ? X509_verify_cert_error_string(verdict)
                                                      : ERR_reason_error_string(code);
      violation_ = reason != nullptr ? reason : "a protocol error";
    }
    // The queue is the thread's, and would be taken for the next connection's errors.
    ERR_clear_error();
    return State::kEnded;
  }

  // Only renegotiation, which is off, makes a read wait for a write or the reverse.
  State FailureUnless(State expected) { return Failure(0) == expected ? expected : State::kEnded; }

  SSL* const ssl_;
  bool broken_ = false;
  const char* violation_ = "";
};

absl::Status OptionError(const std::string& option, const std::string& value) {
  const auto code = ERR_get_error();
  const char* reason = ERR_reason_error_string(code);
  std::string cause = reason != nullptr ? reason : "not usable";
  if (ERR_SYSTEM_ERROR(code)) cause = std::generic_category().message(ERR_GET_REASON(code));
  ERR_clear_error();
  return absl::InvalidArgumentError("cannot use " + option + " \"" + value + "\": " + cause);
}

absl::Status LoadIdentity(SSL_CTX* context, const TlsOptions& options) {
  if (options.chain_cert.empty()) {
    return absl::InvalidArgumentError("TLS needs a certificate: set ssl_chain_cert");
  }
  if (SSL_CTX_use_certificate_chain_file(context, options.chain_cert.c_str()) != 1) {
    return OptionError("ssl_chain_cert", options.chain_cert);
  }
  // An encrypted key must fail rather than wait for a passphrase from the terminal.
  bool encrypted = false;
  SSL_CTX_set_default_passwd_cb_userdata(context, &encrypted);
  SSL_CTX_set_default_passwd_cb(context, [](char*, int, int, void* asked) {
    if (asked != nullptr) *static_cast<bool*>(asked) = true;
    return -1;
  });
  const std::string& key = options.key.empty() ? options.chain_cert : options.key;
  const int format =
      options.key_format == TlsOptions::KeyFormat::kDer ? SSL_FILETYPE_ASN1 : SSL_FILETYPE_PEM;
  const bool loaded = SSL_CTX_use_PrivateKey_file(context, key.c_str(), format) == 1 &&
                      SSL_CTX_check_private_key(context) == 1;
  SSL_CTX_set_default_passwd_cb_userdata(context, nullptr);
  if (loaded) return absl::OkStatus();
  if (!encrypted) return OptionError("ssl_key", key);
  ERR_clear_error();
  return absl::InvalidArgumentError("cannot use ssl_key \"" + key + "\": it has a passphrase");
}

absl::Status LoadClientPolicy(SSL_CTX* context, const TlsOptions& options) {
  if (!options.ca_cert.empty()) {
    if (SSL_CTX_load_verify_file(context, options.ca_cert.c_str()) != 1) {
      return OptionError("ssl_ca_cert", options.ca_cert);
    }
    SSL_CTX_set_client_CA_list(context, SSL_load_client_CA_file(options.ca_cert.c_str()));
  } else if (options.verify != TlsOptions::Verify::kNone) {
    return absl::InvalidArgumentError(
        "ssl_verify_mode needs ssl_ca_cert, to check clients against");
  }
  constexpr std::array kModes = {SSL_VERIFY_NONE, SSL_VERIFY_PEER, kRequire,
                                 kRequire | SSL_VERIFY_CLIENT_ONCE};
  SSL_CTX_set_verify(context, kModes.at(static_cast<size_t>(options.verify)), nullptr);
  return absl::OkStatus();
}

bool SetClientPolicy(SSL* ssl, ListenerTraits::ClientCertificate policy) {
  using enum ListenerTraits::ClientCertificate;
  if (policy == kAsConfigured) return true;
  SSL_set_verify(ssl, policy == kRequired ? kRequire : SSL_VERIFY_NONE, nullptr);
  // Resuming skips the check, so a session must not move to a listener with another policy.
  const auto id = static_cast<unsigned char>(policy);
  return SSL_set_session_id_context(ssl, &id, sizeof id) == 1;
}

absl::Status SetProtocol(SSL_CTX* context, const TlsOptions& options) {
  constexpr std::array kVersions = {TLS1_VERSION, TLS1_1_VERSION, TLS1_2_VERSION, TLS1_3_VERSION};
  SSL_CTX_set_min_proto_version(context, kVersions.at(static_cast<size_t>(options.min_version)));
  if (!options.ciphers.empty() && SSL_CTX_set_cipher_list(context, options.ciphers.c_str()) != 1) {
    return OptionError("ssl_ciphers", options.ciphers);
  }
  // Requests carry their own lengths, so a missing close_notify hides nothing.
  SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF);
  SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                SSL_MODE_RELEASE_BUFFERS);
  if (options.kernel_tls) {
    SSL_CTX_set_options(context, SSL_OP_ENABLE_KTLS);
  } else {
    SSL_CTX_set_read_ahead(context, 1);
  }
  if (options.session_cache) {
    constexpr unsigned char kId[] = "slabcached";
    SSL_CTX_set_session_id_context(context, kId, sizeof kId - 1);
  } else {
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_options(context, SSL_OP_NO_TICKET);
    SSL_CTX_set_num_tickets(context, 0);
  }
  return absl::OkStatus();
}

}  // namespace

TlsContext::TlsContext(TlsOptions options)
    : options_(std::move(options)), context_(SSL_CTX_new(TLS_server_method())) {}

TlsContext::~TlsContext() { SSL_CTX_free(context_); }

absl::StatusOr<std::shared_ptr<const TlsContext>> TlsContext::Load(const TlsOptions& options) {
  std::shared_ptr<const TlsContext> loaded(new TlsContext(options));
  if (loaded->context_ == nullptr) return absl::InternalError("cannot set up OpenSSL");
  for (const auto step : {SetProtocol, LoadIdentity, LoadClientPolicy}) {
    if (absl::Status status = step(loaded->context_, options); !status.ok()) return status;
  }
  // This may be a worker's thread, whose connections read the same queue.
  ERR_clear_error();
  return loaded;
}

std::unique_ptr<Transport> TlsContext::NewTransport(int fd, const ListenerTraits& listener) const {
  SSL* ssl = SSL_new(context_);
  if (ssl != nullptr && SSL_set_fd(ssl, fd) == 1 &&
      SetClientPolicy(ssl, listener.client_certificate)) {
    return std::make_unique<TlsTransport>(ssl);
  }
  SSL_free(ssl);
  ERR_clear_error();
  return nullptr;
}

TlsClient::TlsClient() : context_(SSL_CTX_new(TLS_client_method())) {}

TlsClient::~TlsClient() { SSL_CTX_free(context_); }

absl::StatusOr<std::shared_ptr<const TlsClient>> TlsClient::Load(const std::string& ca_cert,
                                                                 const std::string& cert) {
  std::shared_ptr<const TlsClient> loaded(new TlsClient());
  SSL_CTX* const context = loaded->context_;
  if (context == nullptr) return absl::InternalError("cannot set up OpenSSL");
  if (absl::Status status = SetProtocol(context, {}); !status.ok()) return status;
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER, nullptr);
  if (ca_cert.empty()) {
    SSL_CTX_set_default_verify_paths(context);
  } else if (SSL_CTX_load_verify_file(context, ca_cert.c_str()) != 1) {
    return OptionError("warm_ca_cert", ca_cert);
  }
  SSL_CTX_set_default_passwd_cb(context, [](char*, int, int, void*) { return -1; });
  if (!cert.empty() &&
      (SSL_CTX_use_certificate_chain_file(context, cert.c_str()) != 1 ||
       SSL_CTX_use_PrivateKey_file(context, cert.c_str(), SSL_FILETYPE_PEM) != 1)) {
    return OptionError("warm_cert", cert);
  }
  ERR_clear_error();
  return loaded;
}

std::unique_ptr<Transport> TlsClient::NewTransport(int fd, const std::string& host) const {
  SSL* ssl = SSL_new(context_);
  if (ssl != nullptr && SSL_set_fd(ssl, fd) == 1 &&
      (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), host.c_str()) == 1 ||
       (SSL_set1_host(ssl, host.c_str()) == 1 &&
        SSL_set_tlsext_host_name(ssl, host.c_str()) == 1))) {
    ERR_clear_error();
    return std::make_unique<TlsTransport>(ssl);
  }
  SSL_free(ssl);
  ERR_clear_error();
  return nullptr;
}

}  // namespace slabcached::net
