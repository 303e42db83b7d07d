#include "server/net/sockets/acceptor.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <span>
#include <utility>

#include "base/thread_name.h"

namespace slabcached::net {
namespace {

// Nothing announces a free descriptor, so a pause ends by trying again.
constexpr std::chrono::microseconds kPause{20'000};

bool AddToEpoll(int epoll, int fd) {
  epoll_event event{.events = EPOLLIN, .data = {.fd = fd}};
  return epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event) == 0;
}

}  // namespace

absl::Status Acceptor::Start() {
  if (!epoll_ || stop_.fd() < 0) return SystemError("cannot start the acceptor", EMFILE);
  if (!AddToEpoll(epoll_.get(), stop_.fd())) return SystemError("cannot start the acceptor");
  accepting_ = true;
  thread_ = std::thread([this] { Run(); });
  return absl::OkStatus();
}

void Acceptor::Stop() {
  if (!thread_.joinable()) return;
  stop_.Ring();
  thread_.join();
  accepting_ = false;
  Watch({});
}

void Acceptor::Watch(const Listeners& listeners) {
  base::MutexLock lock(mutex_);
  const auto previous = std::exchange(listeners_, {});
  for (const auto& listener : listeners) {
    if (listener->traits.udp) continue;
    const int fd = listener->socket->fd();
    if (previous.contains(fd) || AddToEpoll(epoll_.get(), fd)) {
      listeners_[fd] = listener;
    } else {
      log_.Error(std::string(SystemError("cannot watch " + listener->socket->name()).message()));
    }
  }
  for (const auto& [fd, listener] : previous) {
    if (!listeners_.contains(fd)) epoll_ctl(epoll_.get(), EPOLL_CTL_DEL, fd, nullptr);
  }
}

void Acceptor::Report(Stats& stats) const {
  stats.accepting = accepting_;
  stats.accept_pauses = pauses_.value();
  stats.accept_paused_microseconds = paused_microseconds_.value();
}

void Acceptor::Run() {
  base::SetThreadName("slab-acceptor");
  std::array<epoll_event, 64> events;
  for (;;) {
    const int count = epoll_wait(epoll_.get(), events.data(), events.size(), -1);
    int shortage = 0;
    for (const epoll_event& event : std::span(events).first(std::max(count, 0))) {
      if (event.data.fd == stop_.fd()) return;
      if (shortage == 0) shortage = Accept(event.data.fd);
    }
    if (shortage != 0) Pause(shortage);
  }
}

int Acceptor::Accept(int fd) {
  base::MutexLock lock(mutex_);
  const auto listener = listeners_.find(fd);
  if (listener == listeners_.end()) return 0;
  Address peer;
  Descriptor socket(accept4(fd, peer.raw(), &peer.size, SOCK_NONBLOCK | SOCK_CLOEXEC));
  if (!socket) {
    return errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM ? errno : 0;
  }
  accepting_ = true;
  sink_(std::move(socket), peer, *listener->second);
  return 0;
}

void Acceptor::Pause(int error) {
  if (accepting_.exchange(false)) {
    // A server at its limit pauses with every connection: say it once, and count the rest.
    log_.Write(pauses_.value() == 0 ? base::Log::Level::kWarning : base::Log::Level::kVerbose,
               std::string(SystemError("new connections must wait", error).message()));
    pauses_.Add();
  }
  std::this_thread::sleep_for(kPause);
  paused_microseconds_.Add(kPause.count());
}

}  // namespace slabcached::net
