#include "server/admin/http_server.h"

#include <httplib.h>
#include <poll.h>

#include <algorithm>
#include <string_view>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_split.h"
#include "base/thread_name.h"
#include "server/admin/json.h"

namespace slabcached::admin {
namespace {

constexpr int kThreads = 4;  // And one for health checks.
constexpr int kBacklog = 128;
constexpr size_t kLongestPath = 512;
constexpr size_t kLargestBody = 64 << 10;
// For the body to arrive, and again for the response to leave.
constexpr auto kTimeToTransfer = std::chrono::seconds(10);

constexpr char kContentPolicy[] =
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

// A visitor's bytes, and then its socket, within one allowance of bytes and time.
class BoundedStream final : public httplib::Stream {
 public:
  explicit BoundedStream(const Visitor& visitor)
      : socket_(visitor.socket.get()), unread_(visitor.received) {}

  // Until this is called, nothing is read but what the lobby has received.
  void AllowBody() { allowance_ = kLargestBody; }
  void StartTimer() { deadline_ = Deadline::clock::now() + kTimeToTransfer; }

  bool is_readable() const override { return !unread_.empty() || Await(POLLIN); }
  bool is_writable() const override { return Await(POLLOUT); }

  ssize_t read(char* bytes, size_t size) override {
    if (!unread_.empty()) {
      const size_t copied = unread_.copy(bytes, size);
      unread_.remove_prefix(copied);
      return copied;
    }
    if (allowance_ == 0 || !Await(POLLIN)) return -1;
    const ssize_t received = recv(socket_, bytes, std::min(size, allowance_), 0);
    if (received > 0) allowance_ -= received;
    return received;
  }

  ssize_t write(const char* bytes, size_t size) override {
    for (size_t sent = 0; sent < size;) {
      const ssize_t more = send(socket_, bytes + sent, size - sent, MSG_NOSIGNAL);
      if (more < 0 && (errno != EAGAIN || !Await(POLLOUT))) return -1;
      sent += std::max<ssize_t>(more, 0);
    }
    return size;
  }

  void get_remote_ip_and_port(std::string&, int&) const override {}
  void get_local_ip_and_port(std::string&, int&) const override {}
  socket_t socket() const override { return socket_; }

 private:
  bool Await(short events) const {
    const auto left =
        std::chrono::ceil<std::chrono::milliseconds>(deadline_ - Deadline::clock::now()).count();
    pollfd watched{socket_, events, 0};
    return left > 0 && poll(&watched, 1, left) > 0;
  }

  const int socket_;
  std::string_view unread_;
  size_t allowance_ = 0;
  Deadline deadline_ = Deadline::clock::now() + kTimeToTransfer;
};

// The library undoes percent escapes in headers, which would change a token that has any.
std::string RawAuthorization(const std::string& head) {
  constexpr absl::string_view kName = "authorization:";
  for (const absl::string_view line : absl::StrSplit(head, '\n')) {
    if (line.size() < 2) break;
    if (absl::StartsWithIgnoreCase(line, kName)) {
      return std::string(absl::StripAsciiWhitespace(line.substr(kName.size())));
    }
  }
  return "";
}

// Turns off what we do not need and a client could make costly: ranges, compression and forms.
void Simplify(httplib::Request& request) {
  request.ranges.clear();
  request.headers.erase("Accept-Encoding");
  request.headers.erase("Content-Type");
  // The library would wait for a body until the client closes.
  if (!request.has_header("Content-Length") && !request.has_header("Transfer-Encoding")) {
    request.set_header("Content-Length", "0");
  }
}

std::optional<Response> CheckForm(const httplib::Request& request) {
  if (request.path.size() > kLongestPath) return ErrorResponse(414, "the path is too long");
  if (request.has_header("Content-Encoding")) {
    return ErrorResponse(415, "send the body without compression");
  }
  if (std::strtoull(request.get_header_value("Content-Length").c_str(), nullptr, 10) >
      kLargestBody) {
    return ErrorResponse(413, "the body is larger than 64 KiB");
  }
  return std::nullopt;
}

// Answers one connection at a time.
class Responder : httplib::Server {
 public:
  explicit Responder(Site& site) : site_(site) {
    set_default_headers({{"Cache-Control", "no-store"},
                         {"Content-Security-Policy", kContentPolicy},
                         {"Cross-Origin-Opener-Policy", "same-origin"},
                         {"Cross-Origin-Resource-Policy", "same-origin"},
                         {"Referrer-Policy", "no-referrer"},
                         {"X-Content-Type-Options", "nosniff"},
                         {"X-Frame-Options", "DENY"}});
    set_pre_routing_handler([this](const auto& in, auto& out) { return Screen(in, out); });
    const Handler answer = [this](const auto& in, auto& out) {
      Send(site_.Answer(Translate(in)), out);
    };
    const std::string any = R"([\s\S]*)";
    Get(any, answer).Post(any, answer).Put(any, answer).Patch(any, answer);
    Delete(any, answer).Options(any, answer);
    set_error_handler(Handler([this](const auto&, auto& out) {
      if (!out.body.empty()) return;
      Send(ErrorResponse(out.status, "the request is malformed, too large or too slow"), out);
    }));
    set_exception_handler([this](const auto&, auto& out, const std::exception_ptr&) {
      Send(ErrorResponse(500, "the server could not answer"), out);
    });
  }

  void Serve(const Visitor& visitor) {
    stream_.emplace(visitor);
    authorization_ = RawAuthorization(visitor.received);
    bool closed = false;
    process_request(*stream_, /*close_connection=*/true, closed, Simplify);
  }

 private:
  HandlerResponse Screen(const httplib::Request& in, httplib::Response& out) {
    std::optional<Response> refusal = CheckForm(in);
    if (!refusal) refusal = site_.Screen(Translate(in));
    if (refusal) {
      Send(*std::move(refusal), out);
      return HandlerResponse::Handled;
    }
    stream_->AllowBody();
    return HandlerResponse::Unhandled;
  }

  Request Translate(const httplib::Request& in) const {
    return {.method = in.method == "HEAD" ? "GET" : in.method,
            .path = in.path,
            .query = {in.params.begin(), in.params.end()},
            .host = in.get_header_value("Host"),
            .origin = in.get_header_value("Origin"),
            .fetch_site = in.get_header_value("Sec-Fetch-Site"),
            .authorization = authorization_,
            .body = in.body};
  }

  void Send(Response response, httplib::Response& out) {
    stream_->StartTimer();
    out.status = response.status;
    out.body = std::move(response.body);
    out.set_header("Content-Type", response.type);
    for (const auto& [name, value] : response.headers) out.set_header(name, value);
  }

  Site& site_;
  std::optional<BoundedStream> stream_;
  std::string authorization_;
};

absl::StatusOr<net::Descriptor> ListenOn(const addrinfo& address) {
  net::Descriptor listener(
      socket(address.ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  const int fd = listener.get();
  const int on = 1;
  const int off = 0;
  if (!listener || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) != 0 ||
      setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) != 0 ||
      (address.ai_family == AF_INET6 &&
       setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &off, sizeof off) != 0) ||
      bind(fd, address.ai_addr, address.ai_addrlen) != 0 || listen(fd, kBacklog) != 0) {
    return net::SystemError("cannot listen");
  }
  return listener;
}

// On one of the host's addresses: an IPv4 one if it has both kinds.
absl::StatusOr<net::Descriptor> Listen(const std::string& host, uint16_t port) {
  addrinfo hints{};
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* found = nullptr;
  if (const int error = getaddrinfo(host.c_str(), std::to_string(port).c_str(), &hints, &found)) {
    return absl::InvalidArgumentError("cannot find " + host + ": " + gai_strerror(error));
  }
  const std::unique_ptr<addrinfo, decltype(&freeaddrinfo)> list(found, freeaddrinfo);
  while (found != nullptr && found->ai_family != AF_INET) found = found->ai_next;
  return ListenOn(found != nullptr ? *found : *list);
}

absl::StatusOr<net::Descriptor> ListenEverywhere(uint16_t port) {
  const bool has_ipv6 = static_cast<bool>(net::Descriptor(socket(AF_INET6, SOCK_STREAM, 0)));
  return Listen(has_ipv6 ? "::" : "0.0.0.0", port);
}

bool IsLoopback(const net::Descriptor& listener) {
  sockaddr_storage address{};
  socklen_t size = sizeof address;
  if (getsockname(listener.get(), reinterpret_cast<sockaddr*>(&address), &size) != 0) return false;
  if (address.ss_family == AF_INET6) {
    return IN6_IS_ADDR_LOOPBACK(&reinterpret_cast<const sockaddr_in6&>(address).sin6_addr);
  }
  const in_addr_t host = ntohl(reinterpret_cast<const sockaddr_in&>(address).sin_addr.s_addr);
  return host >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
}

}  // namespace

absl::StatusOr<std::unique_ptr<HttpServer>> HttpServer::Bind(const std::string& host, uint16_t port,
                                                             Site& site) {
  absl::StatusOr<net::Descriptor> listener =
      host.empty() ? ListenEverywhere(port) : Listen(host, port);
  if (!listener.ok()) return listener.status();
  return std::unique_ptr<HttpServer>(new HttpServer(*std::move(listener), site));
}

HttpServer::HttpServer(net::Descriptor listener, Site& site)
    : site_(site), loopback_(IsLoopback(listener)), lobby_(std::move(listener)) {}

HttpServer::~HttpServer() { Stop(); }

void HttpServer::Start() {
  // The library builds its static tables during the first request, behind guards that
  // ThreadSanitizer cannot see. This one has no socket, and is refused before it reaches the site.
  Responder(site_).Serve(
      {.socket = {},
       .received = "GET / HTTP/1.1\r\nRange: bytes=0-\r\nContent-Encoding: gzip\r\n\r\n"});
  threads_.emplace_back([this] {
    base::SetThreadName("admin-accept");
    lobby_.Run();
  });
  for (int i = 0; i <= kThreads; ++i) {
    const Queue queue = i < kThreads ? Queue::kOthers : Queue::kHealthChecks;
    // Made here, because compiling its patterns fills a table of the locale without a lock.
    threads_.emplace_back([this, queue, responder = std::make_unique<Responder>(site_)] {
      base::SetThreadName("admin");
      while (std::optional<Visitor> visitor = lobby_.Next(queue)) {
        responder->Serve(*visitor);
        lobby_.SeeOff(*std::move(visitor));
      }
    });
  }
}

void HttpServer::Stop() {
  lobby_.Close();
  for (std::thread& thread : std::exchange(threads_, {})) thread.join();
}

}  // namespace slabcached::admin
