#include "bench/load/driver.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/socket.h>

#include <array>
#include <chrono>
#include <deque>
#include <optional>
#include <span>
#include <string>
#include <utility>

#include "server/net/sockets/descriptor.h"

namespace slabcached::bench {
namespace {

using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;
using net::SystemError;
using std::chrono::nanoseconds;

constexpr std::chrono::seconds kLongestSilence{10};
// A sleep overshoots by about this much, so the last stretch before a request is due is spun.
constexpr std::chrono::microseconds kSpin{100};
// A long system call would hold up the timing of other clients on the same core.
constexpr size_t kMostPerCall = size_t{256} << 10;
constexpr size_t kMostUnanswered = 1'000'000;

struct Client {
  net::Descriptor socket;
  uint16_t port;
  uint64_t tenant;
  ReplyScanner scanner;
  std::string unsent{};
  size_t sent = 0;  // Of `unsent`.
  bool awaits_room = false;
  std::deque<Clock::time_point> started{};        // Of the unanswered requests.
  std::optional<Workload::Key> unanswered_get{};  // That has had no hit, if it is to be refilled.
};

class Driver {
 public:
  explicit Driver(const LoadOptions& options) : options_(options), workload_(options.workload) {}

  absl::StatusOr<LoadResult> Run() {
    clients_.reserve(options_.connections);
    while (status_.ok() && clients_.size() < options_.connections) AddClient();
    start_ = last_reply_ = Clock::now();
    end_ = options_.workload.fill ? Clock::time_point::max() : After(options_.seconds);
    if (options_.rate == 0 && status_.ok()) {
      for (Client& client : clients_) SendBatch(client, start_);
    }
    while (status_.ok() && (unanswered_ != 0 || NextDue() < end_)) {
      Poll();
      if (NextDue() < end_ && NextDue() <= Clock::now()) {
        SendBatch(clients_[batches_ % clients_.size()], NextDue());
      }
    }
    if (!status_.ok()) return status_;
    result_.seconds = Seconds(Clock::now() - start_).count();
    result_.keys_read = workload_.keys_read();
    result_.keys_written = workload_.keys_written();
    return std::move(result_);
  }

 private:
  Clock::time_point After(double seconds) const {
    return start_ + std::chrono::duration_cast<nanoseconds>(Seconds(seconds));
  }

  // Of the open loop's next batch.
  Clock::time_point NextDue() const {
    if (options_.rate == 0) return Clock::time_point::max();
    return After(static_cast<double>(batches_ * options_.depth) / options_.rate);
  }

  void AddClient() {
    const size_t which = clients_.size() % options_.ports.size();
    Connect(clients_.emplace_back(
        Client{{},
               options_.ports[which],
               options_.ports.size() > 1 ? which : Workload::kAnyTenant,
               ReplyScanner(options_.workload.protocol, options_.workload.keys_per_get > 1)}));
  }

  void Connect(Client& client) {
    client.socket = net::Descriptor(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
    const sockaddr_in to{AF_INET, htons(client.port), {htonl(INADDR_LOOPBACK)}, {}};
    const int on = 1;
    if (!client.socket ||
        setsockopt(client.socket.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) != 0 ||
        connect(client.socket.get(), reinterpret_cast<const sockaddr*>(&to), sizeof to) != 0) {
      status_ = SystemError("cannot connect to port " + std::to_string(client.port));
      return;
    }
    Watch(EPOLL_CTL_ADD, client);
  }

  void Watch(int operation, Client& client) {
    epoll_event event{client.awaits_room ? EPOLLIN | EPOLLOUT : EPOLLIN, {.ptr = &client}};
    if (epoll_ctl(epoll_.get(), operation, client.socket.get(), &event) != 0) {
      status_.Update(SystemError("cannot use epoll"));
    }
  }

  void SendBatch(Client& client, Clock::time_point started) {
    if (unanswered_ == 0) last_reply_ = started;
    ++batches_;
    for (uint64_t i = 0; i < options_.depth && NextRequest(client); ++i) {
      client.started.push_back(started);
      ++unanswered_;
    }
    if (unanswered_ > kMostUnanswered) {
      status_.Update(absl::ResourceExhaustedError("a million requests are unanswered"));
    }
    if (!client.awaits_room && !client.unsent.empty()) Write(client);
  }

  bool NextRequest(Client& client) {
    if (const auto missed = std::exchange(client.unanswered_get, std::nullopt)) {
      workload_.Store(*missed, client.unsent);
      return true;
    }
    const uint64_t read = workload_.keys_read();
    if (!workload_.Next(client.tenant, client.unsent)) return false;
    if (options_.refill && workload_.keys_read() != read)
      client.unanswered_get = workload_.last_key();
    return true;
  }

  void Write(Client& client) {
    const auto next = std::string_view(client.unsent).substr(client.sent, kMostPerCall);
    const ssize_t bytes =
        send(client.socket.get(), next.data(), next.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
    if (bytes < 0 && errno != EAGAIN) return status_.Update(SystemError("cannot send"));
    client.sent += std::max<ssize_t>(bytes, 0);
    const bool more = client.sent < client.unsent.size();
    if (!more) {
      client.unsent.clear();
      client.sent = 0;
    }
    if (std::exchange(client.awaits_room, more) != more) Watch(EPOLL_CTL_MOD, client);
  }

  void Poll() {
    const Clock::time_point now = Clock::now();
    if (unanswered_ != 0 && now - last_reply_ > kLongestSilence) {
      return status_.Update(absl::DeadlineExceededError("no reply for ten seconds"));
    }
    nanoseconds wait = std::chrono::seconds(1);
    if (NextDue() < end_) wait = std::clamp<nanoseconds>(NextDue() - now - kSpin, {}, wait);
    const timespec timeout{wait.count() / std::nano::den, wait.count() % std::nano::den};
    std::array<epoll_event, 256> events;
    const int count = epoll_pwait2(epoll_.get(), events.data(), events.size(), &timeout, nullptr);
    if (count < 0 && errno != EINTR) return status_.Update(SystemError("cannot use epoll"));
    for (const epoll_event& event : std::span(events).first(std::max(count, 0))) {
      Client& client = *static_cast<Client*>(event.data.ptr);
      if ((event.events & EPOLLOUT) != 0) Write(client);
      if (event.events != EPOLLOUT) Read(client);
    }
  }

  void Read(Client& client) {
    const ssize_t bytes = recv(client.socket.get(), buffer_.data(), buffer_.size(), MSG_DONTWAIT);
    if (bytes < 0 && errno == EAGAIN) return;
    if (bytes <= 0) return status_.Update(absl::AbortedError("the server closed a connection"));
    last_reply_ = Clock::now();
    ReplyScanner::Tally tally = client.scanner.Scan({buffer_.data(), static_cast<size_t>(bytes)});
    if (tally.requests > client.started.size()) tally.error = "more replies than requests";
    if (!tally.error.empty()) return status_.Update(absl::AbortedError(tally.error));

    if (tally.hits != 0) client.unanswered_get.reset();
    result_.hits += tally.hits;
    result_.requests += tally.requests;
    unanswered_ -= tally.requests;
    for (; tally.requests != 0; --tally.requests) {
      result_.latency.Add(nanoseconds(last_reply_ - client.started.front()).count());
      client.started.pop_front();
    }
    if (options_.rate == 0 && client.started.empty() && last_reply_ < end_) {
      if (options_.reconnect) Connect(client);
      SendBatch(client, last_reply_);
    }
  }

  const LoadOptions& options_;
  Workload workload_;
  const net::Descriptor epoll_{epoll_create1(EPOLL_CLOEXEC)};
  std::vector<Client> clients_;
  std::string buffer_ = std::string(kMostPerCall, '\0');
  Clock::time_point start_;
  Clock::time_point end_;
  Clock::time_point last_reply_;
  uint64_t batches_ = 0;
  uint64_t unanswered_ = 0;
  absl::Status status_;
  LoadResult result_;
};

}  // namespace

absl::StatusOr<LoadResult> RunLoad(const LoadOptions& options) { return Driver(options).Run(); }

}  // namespace slabcached::bench
