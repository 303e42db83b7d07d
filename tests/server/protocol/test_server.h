// A Service on a fake clock, and connections to it that do the network's part without sockets.

#ifndef SLABCACHED_TESTS_SERVER_PROTOCOL_TEST_SERVER_H_
#define SLABCACHED_TESTS_SERVER_PROTOCOL_TEST_SERVER_H_

#include <atomic>
#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/log.h"
#include "server/net/interface/session.h"
#include "server/protocol/service.h"
#include "tenants/registry.h"

namespace slabcached::protocol {

class TestServer {
 public:
  struct Options {
    ServiceSettings settings{};
    // There is a tenant for each account, and `default`.
    AccessSettings access{};
    Hooks hooks{};
    uint64_t memory = uint64_t{16} << 20;
    size_t max_value_size = size_t{1} << 20;
  };

  TestServer() : TestServer(Options{}) {}
  explicit TestServer(const Options& options);

  void Reconfigure(const AccessSettings& access);

  base::FakeClock& clock() { return clock_; }
  tenants::Registry& registry() { return *registry_; }
  Service& service() { return *service_; }

 private:
  std::vector<tenants::TenantOptions> TenantsFor(const AccessSettings& access) const;

  const size_t max_value_size_;
  base::FakeClock clock_;
  base::NullLog log_;
  std::unique_ptr<tenants::Registry> registry_;
  std::unique_ptr<Service> service_;
};

class TestConnection {
 public:
  // An empty `listener` is the shared one.
  explicit TestConnection(TestServer& server, const std::string& listener = "",
                          uint32_t worker = 0);

  // Runs the session until it wants more input or closes, and returns its replies. Where it waits
  // for a time, the clock is advanced.
  std::string Send(std::string_view bytes);
  // The same, `size` bytes at a time.
  std::string SendInPieces(std::string_view bytes, size_t size);
  // Adds to the input and runs the session once.
  std::string RunOnce(std::string_view bytes = {});

  // The text protocol's `stats GROUP`.
  std::map<std::string, std::string> Stats(const std::string& group = "");

  const net::Progress& progress() const { return progress_; }
  bool closed() const { return progress_.next == net::Progress::Next::kClose; }
  // The client has closed. As the network does, it ends a waiting session that may not linger.
  void HangUp();
  size_t unconsumed() const { return input_.size(); }
  // Whether it was woken since it last ran.
  bool woken() const { return *woken_; }

 private:
  TestServer& server_;
  const std::shared_ptr<std::atomic<bool>> woken_ = std::make_shared<std::atomic<bool>>(false);
  std::unique_ptr<net::Session> session_;
  std::string input_;
  net::Progress progress_;
};

// `set KEY 0 0 SIZE` and the value.
std::string SetRequest(std::string_view key, std::string_view value);
std::string Repeat(std::string_view text, size_t times);

// A request or reply of the binary protocol.
struct Packet {
  uint8_t opcode = 0;
  std::string key{};
  std::string extras{};
  std::string value{};
  uint64_t cas = 0;
  uint16_t status = 0;
  uint32_t opaque = 0;

  std::string Request() const;
  static std::vector<Packet> ParseReplies(std::string_view bytes);
};

std::string BigEndianBytes(uint64_t number, size_t size);

}  // namespace slabcached::protocol

#endif  // SLABCACHED_TESTS_SERVER_PROTOCOL_TEST_SERVER_H_
