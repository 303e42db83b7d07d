#include "server/admin/lobby.h"

#include <poll.h>
#include <sys/socket.h>

#include <cerrno>
#include <cstddef>
#include <utility>

#include "server/admin/http.h"

namespace slabcached::admin {
namespace {

constexpr size_t kMostWaiting = 64;
constexpr size_t kMostReady = 64;
constexpr size_t kLongestHead = 32 << 10;
constexpr auto kTimeForHead = std::chrono::seconds(10);
constexpr auto kTimeToLeave = std::chrono::seconds(2);
constexpr auto kTick = std::chrono::milliseconds(250);

// A health check has no body to wait for, and its answer fits the socket's buffer.
Queue QueueOf(std::string_view head) {
  if (!head.starts_with("GET ") && !head.starts_with("HEAD ")) return Queue::kOthers;
  head.remove_prefix(head.find(' ') + 1);
  return IsHealthCheck(head.substr(0, head.find_first_of(" ?"))) ? Queue::kHealthChecks
                                                                 : Queue::kOthers;
}

// Only the last `fresh` bytes are new.
bool EndsHead(std::string_view received, size_t fresh) {
  received.remove_prefix(received.size() - std::min(received.size(), fresh + 2));
  return received.find("\n\r\n") != std::string::npos || received.find("\n\n") != std::string::npos;
}

}  // namespace

void Lobby::Run() {
  while (TakeAnswered()) {
    WaitForEvents();
    for (Visitor& visitor : std::exchange(waiting_, {})) {
      if (Attend(visitor)) waiting_.push_back(std::move(visitor));
    }
    if (accepting_) Accept();
  }
}

void Lobby::SetAccepting(bool accepting) {
  accepting_ = accepting;
  doorbell_.Ring();
}

void Lobby::Close() {
  const base::MutexLock lock(mutex_);
  closed_ = true;
  arrived_.NotifyAll();
  doorbell_.Ring();
}

std::optional<Visitor> Lobby::Next(Queue queue) {
  const base::MutexLock lock(mutex_);
  std::deque<Visitor>& ready = ready_[static_cast<size_t>(queue)];
  while (ready.empty() && !closed_) arrived_.Wait(mutex_);
  if (closed_) return std::nullopt;
  Visitor visitor = std::move(ready.front());
  ready.pop_front();
  return visitor;
}

void Lobby::SeeOff(Visitor visitor) {
  shutdown(visitor.socket.get(), SHUT_WR);
  visitor.answered = true;
  visitor.deadline = Deadline::clock::now() + kTimeToLeave;
  const base::MutexLock lock(mutex_);
  answered_.push_back(std::move(visitor));
  doorbell_.Ring();
}

bool Lobby::TakeAnswered() {
  const base::MutexLock lock(mutex_);
  doorbell_.Silence();
  for (Visitor& visitor : std::exchange(answered_, {})) Admit(std::move(visitor));
  return !closed_;
}

void Lobby::WaitForEvents() {
  const bool accepting = accepting_ && Deadline::clock::now() >= accept_after_;
  std::vector<pollfd> watched{{doorbell_.fd(), POLLIN, 0}};
  if (accepting) watched.push_back({listener_.get(), POLLIN, 0});
  for (const Visitor& visitor : waiting_) watched.push_back({visitor.socket.get(), POLLIN, 0});
  const bool idle = accepting && waiting_.empty() && doorbell_.fd() >= 0;
  poll(watched.data(), watched.size(), idle ? -1 : kTick.count());
}

// Takes only a few at a time, so that a burst does not push out those that are yet to be read.
void Lobby::Accept() {
  for (size_t taken = 0; taken < kMostWaiting / 8; ++taken) {
    const int socket = accept4(listener_.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (socket < 0) {
      // Out of descriptors, the listener would stay readable and this thread would spin.
      if (errno != EAGAIN && errno != ECONNABORTED) accept_after_ = Deadline::clock::now() + kTick;
      return;
    }
    Admit({.socket = net::Descriptor(socket), .deadline = Deadline::clock::now() + kTimeForHead});
  }
}

void Lobby::Admit(Visitor visitor) {
  if (waiting_.size() >= kMostWaiting) waiting_.pop_front();
  waiting_.push_back(std::move(visitor));
}

bool Lobby::Attend(Visitor& visitor) {
  if (Deadline::clock::now() > visitor.deadline) return false;
  char bytes[8192];
  const ssize_t size = recv(visitor.socket.get(), bytes, sizeof bytes, 0);
  if (size <= 0) return size < 0 && (errno == EAGAIN || errno == EINTR);
  if (visitor.answered) return true;
  visitor.received.append(bytes, size);
  if (!EndsHead(visitor.received, size) && visitor.received.size() < kLongestHead) return true;
  Enqueue(std::move(visitor));
  return false;
}

void Lobby::Enqueue(Visitor visitor) {
  const base::MutexLock lock(mutex_);
  std::deque<Visitor>& ready = ready_[static_cast<size_t>(QueueOf(visitor.received))];
  if (ready.size() >= kMostReady) return;
  ready.push_back(std::move(visitor));
  arrived_.NotifyAll();  // The threads of both queues wait on it.
}

}  // namespace slabcached::admin
