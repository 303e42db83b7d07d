#include "server/peer/sink/dialer.h"

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <future>
#include <thread>
#include <utility>

#include "server/peer/sink/memcached_replies.h"
#include "server/protocol/wire/encoding.h"
#include "server/protocol/wire/format.h"
#include "server/protocol/wire/scan.h"

namespace slabcached::peer {
namespace {

using protocol::Base64;
using protocol::Concat;
using State = net::Transport::State;
using Clock = std::chrono::steady_clock;

constexpr std::chrono::seconds kLongestStep{3};
constexpr std::chrono::milliseconds kLook{20};

using Addresses = std::shared_ptr<addrinfo>;

class Dialer {
 public:
  Dialer(const Origin& origin, const std::function<bool()>& go_on)
      : origin_(origin), go_on_(go_on) {}

  absl::StatusOr<Greeted> Run(const net::TlsClient* tls) {
    absl::Status status = origin_.path.empty() ? ConnectByName() : ConnectByPath();
    if (status.ok()) status = Secure(tls);
    if (!status.ok()) return status;
    absl::StatusOr<std::string> id = Greet();
    if (!id.ok()) return id.status();
    return Greeted{std::move(line_), *std::move(id)};
  }

 private:
  bool Await(short event, Clock::time_point deadline) {
    pollfd polled{line_.socket.get(), event, 0};
    while (go_on_() && Clock::now() < deadline) {
      if (poll(&polled, 1, kLook.count()) > 0) return true;
    }
    return false;
  }

  absl::Status Connect(const sockaddr* address, socklen_t size) {
    line_.socket =
        net::Descriptor(socket(address->sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    const int fd = line_.socket.get();
    int error = fd >= 0 && connect(fd, address, size) == 0 ? 0 : errno;
    if (error == EINPROGRESS) {
      socklen_t error_size = sizeof error;
      error = ETIMEDOUT;
      if (Await(POLLOUT, Clock::now() + kLongestStep)) {
        getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &error_size);
      }
    }
    if (error != 0) return net::SystemError("cannot connect", error);
    const int on = 1;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    return absl::OkStatus();
  }

  absl::Status ConnectByPath() {
    sockaddr_un address{.sun_family = AF_UNIX, .sun_path = {}};
    origin_.path.copy(address.sun_path, sizeof address.sun_path - 1);
    return Connect(reinterpret_cast<const sockaddr*>(&address), sizeof address);
  }

  // A look-up cannot be cancelled, so it has a thread that nothing waits for.
  absl::StatusOr<Addresses> Resolve() {
    std::packaged_task<absl::StatusOr<Addresses>()> task(
        [host = origin_.host, port = Concat(origin_.port)]() -> absl::StatusOr<Addresses> {
          addrinfo hints{};
          hints.ai_socktype = SOCK_STREAM;
          addrinfo* found = nullptr;
          const int error = getaddrinfo(host.c_str(), port.c_str(), &hints, &found);
          if (error == 0) return Addresses(found, freeaddrinfo);
          return absl::UnavailableError(Concat("cannot find the host: ", gai_strerror(error)));
        });
    auto result = task.get_future();
    std::thread(std::move(task)).detach();
    while (result.wait_for(kLook) != std::future_status::ready) {
      if (!go_on_()) return absl::UnavailableError("cannot find the host in time");
    }
    return result.get();
  }

  absl::Status ConnectByName() {
    const absl::StatusOr<Addresses> addresses = Resolve();
    if (!addresses.ok()) return addresses.status();
    absl::Status status;
    for (const addrinfo* each = addresses->get(); each != nullptr; each = each->ai_next) {
      status = Connect(each->ai_addr, each->ai_addrlen);
      if (status.ok()) break;
    }
    return status;
  }

  absl::Status Secure(const net::TlsClient* tls) {
    const int fd = line_.socket.get();
    line_.transport = tls != nullptr ? tls->NewTransport(fd, origin_.host)
                                     : std::make_unique<net::PlainTransport>(fd);
    if (line_.transport == nullptr) return absl::UnavailableError("cannot set up TLS");
    const Clock::time_point deadline = Clock::now() + kLongestStep;
    for (State state{}; (state = line_.transport->Handshake()) != State::kReady;) {
      if (state == State::kEnded && line_.transport->violated()) {
        return absl::FailedPreconditionError(Concat("TLS failed: ", line_.transport->violation()));
      }
      if (state == State::kEnded ||
          !Await(state == State::kNeedsRead ? POLLIN : POLLOUT, deadline)) {
        return absl::UnavailableError("it does not answer the TLS handshake");
      }
    }
    return absl::OkStatus();
  }

  // The one line of the reply.
  absl::StatusOr<std::string> Call(std::string request) {
    const Clock::time_point deadline = Clock::now() + kLongestStep;
    std::string in;
    for (bool more = false;;) {
      const bool open = Send(line_, request) && Receive(line_, in, more);
      std::string_view input = in;
      std::string_view line;
      const Scan scan = ScanLine(input, line);
      if (scan == Scan::kWhole) return std::string(line);
      if (scan == Scan::kMalformed) return absl::FailedPreconditionError("it is no memcached");
      if (!open) {
        return absl::UnavailableError(
            "it has closed the connection: does it need tls:, a client certificate, or SASL?");
      }
      if (!more && !Await(request.empty() ? POLLIN : POLLOUT, deadline)) {
        return absl::UnavailableError("it does not answer");
      }
    }
  }

  absl::Status LogIn(const std::string& request) {
    if (origin_.login.empty()) return absl::FailedPreconditionError("it needs a login");
    const absl::StatusOr<std::string> reply = Call(request);
    if (!reply.ok() || *reply == "STORED") return reply.status();
    return absl::FailedPreconditionError("the login is answered with " + Quoted(*reply));
  }

  absl::StatusOr<std::string> Greet() {
    const std::string hello = Concat("peer hello ", kVersion, "\r\n");
    absl::StatusOr<std::string> reply = Call(hello);
    if (!reply.ok()) return reply;
    // Only now is it safe: a server that asks for no login would store this as an item.
    const bool locked = *reply == "CLIENT_ERROR unauthenticated";
    if (locked) {
      const std::string secret = origin_.login + ' ' + origin_.password;
      const absl::Status status =
          LogIn(Concat("set auth 0 0 ", secret.size(), "\r\n", secret, "\r\n"));
      reply = status.ok() ? Call(hello) : status;
      if (!reply.ok()) return reply;
    }
    if (*reply == "ERROR") {
      if (!origin_.token.empty()) {
        return absl::FailedPreconditionError(
            "a token is given, but it is no slabcached that takes one");
      }
      if (locked || origin_.login.empty()) return "";
      return absl::FailedPreconditionError("a login is given, but it asks for none");
    }
    protocol::Words words(*reply);
    const bool speaks = words.Next() == "PEER" && words.Next() == Concat(kVersion);
    const std::string_view id = words.Next();
    if (!speaks || id.empty()) {
      const std::string cause = "it answers " + Quoted(*reply);
      return reply->find("Too many") != std::string::npos ? absl::UnavailableError(cause)
                                                          : absl::FailedPreconditionError(cause);
    }
    if (!locked && !origin_.login.empty()) {
      const absl::Status status = LogIn(
          Concat("peer login ", Base64(origin_.login), ' ', Base64(origin_.password), "\r\n"));
      if (!status.ok()) return status;
    }
    if (!origin_.token.empty()) {
      absl::StatusOr<std::string> taken = Call(Concat("peer token ", origin_.token, "\r\n"));
      if (!taken.ok()) return taken;
      if (*taken != "OK") return absl::FailedPreconditionError("the token is not its admin token");
    }
    return std::string(id);
  }

  const Origin& origin_;
  const std::function<bool()>& go_on_;
  Line line_;
};

}  // namespace

absl::StatusOr<Greeted> Dial(const Origin& origin, const net::TlsClient* tls,
                             const std::function<bool()>& go_on) {
  return Dialer(origin, go_on).Run(tls);
}

}  // namespace slabcached::peer
