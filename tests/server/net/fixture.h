// A network server whose sessions speak a toy protocol, and a blocking client for it.
//
//   echo TEXT   replies TEXT            fill N     replies Pattern(N), yielding when full
//   put N       takes N bytes; replies "ok" if they are Pattern(N)
//   item KEY    replies the cached value          who   replies "TENANT LISTEN_ADDRESS"
//   sleep MS    replies "slept" after a delay     park  replies "parked", and "woken" after a wake
//   login NAME  changes the tenant                spin  yields for ever
//   quit        closes                            hold  blocks its worker while `worker_held`
//   work        takes a millisecond, and replies its worker's index

#ifndef SLABCACHED_TESTS_SERVER_NET_FIXTURE_H_
#define SLABCACHED_TESTS_SERVER_NET_FIXTURE_H_

#include <atomic>
#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/log.h"
#include "base/mutex.h"
#include "gtest/gtest.h"
#include "server/net/server.h"
#include "server/net/sockets/descriptor.h"
#include "tenants/registry.h"

namespace slabcached::net {

// Bytes in which a lost, repeated or misplaced run shows.
std::string Pattern(size_t size, size_t offset = 0);
// A whole `put` request.
std::string Put(size_t size);
// Polls for up to ten seconds.
bool Eventually(const std::function<bool()>& condition);
// A path for a test's file, short enough for a socket.
std::string ScratchPath(std::string_view name);

class TestCache {
 public:
  TestCache();
  void Set(std::string_view key, std::string_view value);
  bool AppendValue(std::string_view key, ReplyBuffer& out);

 private:
  base::SystemClock clock_;
  std::unique_ptr<tenants::Registry> registry_;
  std::shared_ptr<tenants::Tenant> tenant_;
};

class ToySessions final : public SessionFactory {
 public:
  std::unique_ptr<Session> Open(ConnectionInfo info) override;
  void OnDrop(std::string_view, Drop why) override { ++drops_[static_cast<int>(why)]; }

  int drops(Drop why) const { return drops_[static_cast<int>(why)]; }
  std::function<void()> last_wake();

  TestCache cache;
  std::atomic<int> alive{0};
  std::atomic<int> runs{0};
  std::atomic<bool> may_linger{true};
  std::atomic<size_t> abandoned_bytes{0};
  std::atomic<bool> worker_held{false};
  std::atomic<size_t> bytes_made{0};  // By `fill` and `item`.

 private:
  std::atomic<int> drops_[5] = {};
  base::Mutex mutex_;
  std::function<void()> last_wake_ ABSL_GUARDED_BY(mutex_);
};

// Its calls give up after ten seconds.
class Client {
 public:
  explicit Client(const ListenerOptions& to);
  explicit Client(uint16_t port) : Client({.host = "127.0.0.1", .port = port}) {}

  bool connected() const { return connected_; }
  int fd() const { return socket_.get(); }
  bool Send(std::string_view bytes);
  // Fewer bytes at the end of the stream.
  std::string Receive(size_t bytes);
  // Without its newline.
  std::string ReceiveLine();
  std::string Ask(const std::string& line) { return Send(line + "\n") ? ReceiveLine() : ""; }
  // Whether the next thing is an orderly end of the stream.
  bool AtEnd();
  void Reset();

 private:
  Descriptor socket_;
  bool connected_ = false;
};

class ServerTest : public testing::TestWithParam<Backend> {
 protected:
  void SetUp() override;

  // With options_, which a test may change first.
  void Bind(const std::vector<ListenerOptions>& listeners = {{.host = "127.0.0.1"}},
            const std::optional<TlsOptions>& tls = std::nullopt);
  void Start(const std::vector<ListenerOptions>& listeners = {{.host = "127.0.0.1"}},
             const std::optional<TlsOptions>& tls = std::nullopt);
  uint16_t port(size_t listener = 0) const { return server_->listeners().at(listener).port; }
  Stats stats() const { return server_->stats(); }

  Options options_{.backend = GetParam(), .workers = 2};
  base::NullLog log_;
  ToySessions sessions_;
  std::unique_ptr<Server> server_;
};

#define ON_BOTH_BACKENDS(suite)                                     \
  INSTANTIATE_TEST_SUITE_P(                                         \
      On, suite, testing::Values(Backend::kEpoll, Backend::kUring), \
      [](const auto& run) { return run.param == Backend::kEpoll ? "Epoll" : "Uring"; })

}  // namespace slabcached::net

#endif  // SLABCACHED_TESTS_SERVER_NET_FIXTURE_H_
