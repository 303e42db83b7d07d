#include "tests/server/protocol/test_server.h"

#include <sstream>
#include <thread>
#include <utility>

#include "base/check.h"
#include "server/net/interface/reply_buffer.h"

namespace slabcached::protocol {
namespace {

using Next = net::Progress::Next;

uint64_t NumberAt(std::string_view bytes, size_t offset, size_t size) {
  uint64_t number = 0;
  for (const char byte : bytes.substr(offset, size)) {
    number = number << 8 | static_cast<uint8_t>(byte);
  }
  return number;
}

}  // namespace

TestServer::TestServer(const Options& options) : max_value_size_(options.max_value_size) {
  auto registry =
      tenants::Registry::Create({.memory = options.memory, .lanes = options.settings.workers},
                                TenantsFor(options.access), clock_);
  SLAB_CHECK(registry.ok());
  registry_ = *std::move(registry);
  service_ =
      std::make_unique<Service>(options.settings, options.access, options.hooks, *registry_, log_);
}

std::vector<tenants::TenantOptions> TestServer::TenantsFor(const AccessSettings& access) const {
  const cache::CacheOptions cache = {.max_value_size = max_value_size_, .hash_seed = 1};
  std::vector<tenants::TenantOptions> tenants = {{.name = "default", .cache = cache}};
  for (const AccountSettings& account : access.accounts) {
    if (account.tenant != "default") tenants.push_back({.name = account.tenant, .cache = cache});
  }
  return tenants;
}

void TestServer::Reconfigure(const AccessSettings& access) {
  SLAB_CHECK(registry_->Reconfigure(registry_->pool_stats().memory, TenantsFor(access)).ok());
  service_->Reconfigure(access);
}

TestConnection::TestConnection(TestServer& server, const std::string& listener, uint32_t worker)
    : server_(server),
      session_(server.service().Open({.tenant = listener,
                                      .fd = 7,
                                      .peer_address = "tcp:127.0.0.1:50000",
                                      .listen_address = "tcp:127.0.0.1:11211",
                                      .worker = worker,
                                      .wake = [woken = woken_] { *woken = true; }})) {}

std::string TestConnection::RunOnce(std::string_view bytes) {
  if (closed()) return "";
  input_ += bytes;
  // An exact copy, so that a sanitizer sees any read past the end.
  const std::vector<char> input(input_.begin(), input_.end());
  net::ReplyBuffer out;
  *woken_ = false;
  progress_ = session_->Run({input.data(), input.size()}, out);
  SLAB_CHECK(progress_.consumed <= input_.size());
  input_.erase(0, progress_.consumed);
  return out.TakeAll();
}

std::string TestConnection::Send(std::string_view bytes) {
  std::string replies = RunOnce(bytes);
  while (progress_.next == Next::kYield || progress_.next == Next::kWait) {
    server_.clock().Advance(progress_.delay);
    while (progress_.next == Next::kWait && progress_.delay.count() == 0 && !woken()) {
      std::this_thread::yield();
    }
    replies += RunOnce();
  }
  return replies;
}

void TestConnection::HangUp() {
  if (progress_.next == Next::kWait) {
    if (session_->MayLinger()) return;
    session_->OnAbandoned(input_);
  }
  session_.reset();
  progress_.next = Next::kClose;
}

std::string TestConnection::SendInPieces(std::string_view bytes, size_t size) {
  std::string replies;
  for (size_t at = 0; at < bytes.size(); at += size) replies += Send(bytes.substr(at, size));
  return replies;
}

std::map<std::string, std::string> TestConnection::Stats(const std::string& group) {
  std::istringstream lines(Send("stats " + group + "\r\n"));
  std::map<std::string, std::string> stats;
  std::string word;
  while (lines >> word && word == "STAT" && lines >> word) lines >> stats[word];
  SLAB_CHECK(word == "END");
  return stats;
}

std::string SetRequest(std::string_view key, std::string_view value) {
  return "set " + std::string(key) + " 0 0 " + std::to_string(value.size()) + "\r\n" +
         std::string(value) + "\r\n";
}

std::string Repeat(std::string_view text, size_t times) {
  std::string all;
  for (size_t i = 0; i < times; ++i) all += text;
  return all;
}

std::string BigEndianBytes(uint64_t number, size_t size) {
  std::string bytes;
  while (size-- > 0) bytes += static_cast<char>(number >> (8 * size));
  return bytes;
}

std::string Packet::Request() const {
  const std::string body = extras + key + value;
  return "\x80" + BigEndianBytes(opcode, 1) + BigEndianBytes(key.size(), 2) +
         BigEndianBytes(extras.size(), 1) + BigEndianBytes(0, 3) + BigEndianBytes(body.size(), 4) +
         BigEndianBytes(opaque, 4) + BigEndianBytes(cas, 8) + body;
}

std::vector<Packet> Packet::ParseReplies(std::string_view bytes) {
  constexpr size_t kHeaderSize = 24;
  std::vector<Packet> packets;
  while (!bytes.empty()) {
    const size_t size = kHeaderSize + NumberAt(bytes, 8, 4);
    SLAB_CHECK(bytes[0] == '\x81' && bytes.size() >= size);
    const std::string body(bytes.substr(kHeaderSize, size - kHeaderSize));
    const size_t key_size = NumberAt(bytes, 2, 2);
    const size_t extras_size = NumberAt(bytes, 4, 1);
    packets.push_back({.opcode = static_cast<uint8_t>(bytes[1]),
                       .key = body.substr(extras_size, key_size),
                       .extras = body.substr(0, extras_size),
                       .value = body.substr(extras_size + key_size),
                       .cas = NumberAt(bytes, 16, 8),
                       .status = static_cast<uint16_t>(NumberAt(bytes, 6, 2)),
                       .opaque = static_cast<uint32_t>(NumberAt(bytes, 12, 4))});
    bytes.remove_prefix(size);
  }
  return packets;
}

}  // namespace slabcached::protocol
