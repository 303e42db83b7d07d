#include "bench/replay/connection.h"

#include <arpa/inet.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <optional>
#include <utility>

#include "absl/strings/numbers.h"

namespace slabcached::bench::replay {
namespace {

constexpr size_t kBufferSize = 64 << 10;
constexpr timeval kPatience{.tv_sec = 30, .tv_usec = 0};

union Address {
  sockaddr any;
  sockaddr_in v4;
  sockaddr_in6 v6;
};

std::optional<Address> ReadLoopbackAddress(const std::string& text) {
  const size_t colon = text.rfind(':');
  const std::string host = colon == std::string::npos ? "localhost" : text.substr(0, colon);
  uint32_t port = 0;
  if (!absl::SimpleAtoi(text.substr(colon + 1), &port) || port == 0 || port > UINT16_MAX) {
    return std::nullopt;
  }
  Address address{.v6 = {}};
  if (host == "[::1]") {
    address.v6.sin6_family = AF_INET6;
    address.v6.sin6_port = htons(port);
    address.v6.sin6_addr = in6addr_loopback;
    return address;
  }
  in_addr ip{htonl(INADDR_LOOPBACK)};
  if (host != "localhost" && inet_pton(AF_INET, host.c_str(), &ip) != 1) return std::nullopt;
  if (ntohl(ip.s_addr) >> IN_CLASSA_NSHIFT != IN_LOOPBACKNET) return std::nullopt;
  address.v4 = {.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = ip, .sin_zero = {}};
  return address;
}

}  // namespace

Connection::Connection(std::string address) : address_(std::move(address)), buffer_(kBufferSize) {
  Connect();
}

Connection::~Connection() {
  if (socket_ >= 0) close(socket_);
}

void Connection::Connect() {
  const std::optional<Address> address = ReadLoopbackAddress(address_);
  if (!address) return Fail("expected a port on loopback, such as 11211 or 127.0.0.1:11211");
  socket_ = socket(address->any.sa_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
  const int on = 1;
  if (socket_ < 0 || setsockopt(socket_, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) != 0 ||
      setsockopt(socket_, SOL_SOCKET, SO_RCVTIMEO, &kPatience, sizeof kPatience) != 0 ||
      setsockopt(socket_, SOL_SOCKET, SO_SNDTIMEO, &kPatience, sizeof kPatience) != 0 ||
      connect(socket_, &address->any, sizeof *address) != 0) {
    FailWithErrno();
  }
}

void Connection::Send(std::string_view bytes) {
  while (!bytes.empty() && status_.ok()) {
    const ssize_t sent = send(socket_, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (sent < 0) {
      FailWithErrno();
    } else {
      bytes.remove_prefix(sent);
    }
  }
}

std::string_view Connection::ReadLine() {
  while (status_.ok()) {
    if (const size_t end = unread_.find("\r\n"); end != std::string_view::npos) {
      const std::string_view line = unread_.substr(0, end);
      unread_.remove_prefix(end + 2);
      return line;
    }
    Receive();
  }
  return {};
}

void Connection::Skip(size_t bytes) {
  while (bytes > unread_.size() && status_.ok()) {
    bytes -= std::exchange(unread_, {}).size();
    Receive();
  }
  unread_.remove_prefix(std::min(bytes, unread_.size()));
}

void Connection::Fail(const std::string& cause) {
  status_.Update(absl::UnavailableError("server " + address_ + ": " + cause));
}

void Connection::FailWithErrno() {
  if (errno != EINTR) Fail(errno == EAGAIN ? "it has stopped answering" : std::strerror(errno));
}

void Connection::Receive() {
  const size_t kept = unread_.size();
  if (kept == buffer_.size()) return Fail("it does not speak memcached's text protocol");
  if (kept != 0) std::memmove(buffer_.data(), unread_.data(), kept);
  const ssize_t received = recv(socket_, buffer_.data() + kept, buffer_.size() - kept, 0);
  if (received < 0) FailWithErrno();
  if (received == 0) Fail("it closed the connection");
  unread_ = {buffer_.data(), kept + std::max<ssize_t>(received, 0)};
}

}  // namespace slabcached::bench::replay
