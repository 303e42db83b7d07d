#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <openssl/x509.h>

#include <chrono>
#include <csignal>
#include <fstream>
#include <memory>
#include <string>
#include <thread>

#include "gtest/gtest.h"
#include "tests/server/net/fixture.h"

namespace slabcached::net {
namespace {

using namespace std::chrono_literals;

template <typename T>
using Owned = std::unique_ptr<T, void (*)(T*)>;

// Writes a self-signed certificate and its key to one file.
void WriteIdentity(const std::string& path, const std::string& name,
                   const char* passphrase = nullptr) {
  const Owned<EVP_PKEY> key(EVP_PKEY_Q_keygen(nullptr, nullptr, "ED25519"), EVP_PKEY_free);
  const Owned<X509> certificate(X509_new(), X509_free);
  X509_NAME* subject = X509_get_subject_name(certificate.get());
  X509_NAME_add_entry_by_txt(subject, "CN", MBSTRING_ASC,
                             reinterpret_cast<const unsigned char*>(name.c_str()), -1, -1, 0);
  X509_set_issuer_name(certificate.get(), subject);
  X509_gmtime_adj(X509_getm_notBefore(certificate.get()), -3600);
  X509_gmtime_adj(X509_getm_notAfter(certificate.get()), 3600);
  X509_set_pubkey(certificate.get(), key.get());
  X509_sign(certificate.get(), key.get(), nullptr);
  const Owned<BIO> file(BIO_new_file(path.c_str(), "w"), BIO_free_all);
  PEM_write_bio_X509(file.get(), certificate.get());
  PEM_write_bio_PrivateKey(file.get(), key.get(), passphrase ? EVP_aes_128_cbc() : nullptr, nullptr,
                           0, nullptr, const_cast<char*>(passphrase));
}

class TlsClient {
 public:
  struct Settings {
    std::string identity{};
    int max_version = TLS1_3_VERSION;
    SSL_SESSION* resume = nullptr;
  };

  explicit TlsClient(uint16_t port) : TlsClient(port, {"", TLS1_3_VERSION, nullptr}) {}
  TlsClient(uint16_t port, const Settings& settings) : socket_(port) {
    if (!settings.identity.empty()) {
      SSL_use_certificate_chain_file(ssl(), settings.identity.c_str());
      SSL_use_PrivateKey_file(ssl(), settings.identity.c_str(), SSL_FILETYPE_PEM);
    }
    SSL_set_max_proto_version(ssl(), settings.max_version);
    SSL_set_session(ssl(), settings.resume);
    SSL_set_fd(ssl(), socket_.fd());
    SSL_connect(ssl());
  }

  SSL* ssl() { return ssl_.get(); }
  Client& socket() { return socket_; }

  std::string Ask(std::string_view request, size_t reply_bytes) {
    if (!request.empty()) SSL_write(ssl(), request.data(), request.size());
    std::string reply(reply_bytes, '\0');
    size_t size = 0;
    for (size_t bytes = 0; size < reply_bytes; size += bytes) {
      if (SSL_read_ex(ssl(), &reply[size], reply_bytes - size, &bytes) != 1) break;
    }
    ERR_clear_error();
    return reply.substr(0, size);
  }
  bool Works() { return Ask("echo hi\n", 3) == "hi\n"; }

  std::string ServerName() {
    char name[64] = "";
    X509_NAME_get_text_by_NID(X509_get_subject_name(SSL_get0_peer_certificate(ssl())),
                              NID_commonName, name, sizeof name);
    return name;
  }

 private:
  Client socket_;
  const Owned<SSL_CTX> context_{SSL_CTX_new(TLS_client_method()), SSL_CTX_free};
  const Owned<SSL> ssl_{SSL_new(context_.get()), SSL_free};
};

class TlsTest : public ServerTest {
 protected:
  TlsTest() {
    std::signal(SIGPIPE, SIG_IGN);
    WriteIdentity(tls_.chain_cert, "first");
  }

  void StartTls() { Start({{.host = "127.0.0.1", .tls = true}, {.host = "127.0.0.1"}}, tls_); }
  std::string ErrorOf(const TlsOptions& tls) {
    return std::string(Server(options_, log_).Prepare({}, tls).status().message());
  }

  TlsOptions tls_{.chain_cert = ScratchPath("server.pem")};
};

TEST_P(TlsTest, CarriesSmallAndLargeValuesBesideAPlainListener) {
  StartTls();
  sessions_.cache.Set("key", Pattern(700'000));
  TlsClient client(port());
  EXPECT_TRUE(client.Works());
  // The client is still writing when the server's socket fills.
  EXPECT_TRUE(client.Ask("item key\nfill 6000000\n" + Put(8'000'000), 6'700'003) ==
              Pattern(700'000) + Pattern(6'000'000) + "ok\n");
  EXPECT_EQ(client.Ask("echo bye\nquit\n", 100), "bye\n");
  EXPECT_TRUE(SSL_get_shutdown(client.ssl()) & SSL_RECEIVED_SHUTDOWN);
  EXPECT_EQ(Client(port(1)).Ask("echo plain"), "plain");
  EXPECT_EQ(stats().tls_new_sessions, 1U);
}

TEST_P(TlsTest, GoesOnWithABlockedWriteWhosePinsWereTakenBack) {
  options_.stall_timeout = 1h;
  StartTls();
  sessions_.cache.Set("key", Pattern(900'000));
  TlsClient client(port());
  std::string requests;
  for (int i = 0; i < 15; ++i) requests += "item key\n";
  client.Ask(requests, 0);
  // Until the socket is full, another value is pinned soon after each.
  const auto release = [&] {
    return server_->pin_holders().ReleaseOne([](const auto&) { return true; },
                                             cache::PinHolders::Need::kIfHarmless);
  };
  ASSERT_TRUE(Eventually(release));
  do std::this_thread::sleep_for(20ms);
  while (release());
  for (int i = 0; i < 15; ++i) ASSERT_TRUE(client.Ask("", 900'000) == Pattern(900'000));
}

TEST_P(TlsTest, DropsPlainSilentAndVanishingClients) {
  options_.handshake_timeout = 300ms;
  StartTls();
  Client plain(port());
  plain.Send("echo secret\n");
  Client silent(port());
  EXPECT_TRUE(Eventually([&] { return stats().tls_handshake_errors == 2; }));
  EXPECT_EQ(sessions_.runs, 0);

  TlsClient vanishing(port());
  vanishing.Ask("fill 100000000\n", 1);
  vanishing.socket().Reset();
  EXPECT_TRUE(Eventually([&] { return stats().current_connections == 0; }));
}

TEST_P(TlsTest, ChecksClientCertificates) {
  const std::string stranger = ScratchPath("stranger.pem");
  WriteIdentity(stranger, "stranger");
  tls_.ca_cert = ScratchPath("friend.pem");
  WriteIdentity(tls_.ca_cert, "friend");
  using enum TlsOptions::Verify;
  for (const auto verify : {kRequest, kRequire, kOnce}) {
    tls_.verify = verify;
    StartTls();
    EXPECT_TRUE(TlsClient(port(), {.identity = tls_.ca_cert}).Works());
    EXPECT_FALSE(TlsClient(port(), {.identity = stranger}).Works());
    EXPECT_EQ(TlsClient(port()).Works(), verify == kRequest);
  }
}

TEST_P(TlsTest, KeepsToTheMinimumVersion) {
  StartTls();
  EXPECT_TRUE(TlsClient(port(), {.max_version = TLS1_2_VERSION}).Works());
  tls_.min_version = TlsOptions::Version::kTls13;
  StartTls();
  EXPECT_FALSE(TlsClient(port(), {.max_version = TLS1_2_VERSION}).Works());
}

TEST_P(TlsTest, ResumesSessionsOnlyWithTheCache) {
  for (const bool cache : {false, true}) {
    tls_.session_cache = cache;
    StartTls();
    TlsClient first(port());
    ASSERT_TRUE(first.Works());
    TlsClient second(port(), {.resume = SSL_get_session(first.ssl())});
    EXPECT_TRUE(second.Works());
    EXPECT_EQ(SSL_session_reused(second.ssl()) == 1, cache);
  }
}

TEST_P(TlsTest, RefreshesCertificatesOrKeepsTheOldOnes) {
  StartTls();
  TlsClient early(port());
  WriteIdentity(tls_.chain_cert, "second");
  EXPECT_TRUE(server_->RefreshCertificates().ok());
  std::ofstream(tls_.chain_cert) << "half a file";
  EXPECT_FALSE(server_->RefreshCertificates().ok());
  EXPECT_EQ(TlsClient(port()).ServerName(), "second");
  EXPECT_EQ(early.ServerName(), "first");
  EXPECT_TRUE(early.Works());
}

TEST_P(TlsTest, NamesWhatIsWrongWithTheSettings) {
  const std::string& good = tls_.chain_cert;
  const std::string other = ScratchPath("other.pem");
  EXPECT_EQ(ErrorOf({.chain_cert = other}),
            "cannot use ssl_chain_cert \"" + other + "\": No such file or directory");
  WriteIdentity(other, "other");
  EXPECT_EQ(ErrorOf({.chain_cert = good, .key = other}),
            "cannot use ssl_key \"" + other + "\": key values mismatch");
  WriteIdentity(other, "other", "passphrase");
  EXPECT_EQ(ErrorOf({.chain_cert = other}),
            "cannot use ssl_key \"" + other + "\": it has a passphrase");
  EXPECT_EQ(ErrorOf({.chain_cert = good, .ciphers = "ROT13"}),
            "cannot use ssl_ciphers \"ROT13\": no cipher match");
  EXPECT_EQ(ErrorOf({.chain_cert = good, .verify = TlsOptions::Verify::kRequire}),
            "ssl_verify_mode needs ssl_ca_cert, to check clients against");
  EXPECT_FALSE(Server(options_, log_).Prepare({{.host = "127.0.0.1", .tls = true}}).ok());
}

ON_BOTH_BACKENDS(TlsTest);

}  // namespace
}  // namespace slabcached::net
