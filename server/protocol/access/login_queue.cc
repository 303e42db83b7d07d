#include "server/protocol/access/login_queue.h"

#include <string>

#include "server/protocol/wire/format.h"

namespace slabcached::protocol {
namespace {

using Duration = LoginQueue::Duration;

// Five failures are free; then there are ten a second.
constexpr Duration kFailureCost = std::chrono::milliseconds(100);
constexpr Duration kBurst = 4 * kFailureCost;
// Those behind the front ask this often. One that has stopped asking, as when its client reads no
// replies, loses its place.
constexpr Duration kBetweenAsks = std::chrono::milliseconds(500);
constexpr Duration kLongestSilence = 2 * kBetweenAsks;

size_t HashOf(std::string_view peer_address, std::string_view name) {
  const std::string_view host = peer_address.substr(0, peer_address.rfind(':'));
  return std::hash<std::string>()(Concat(host, ' ', name));
}

}  // namespace

LoginQueue::Ticket::Ticket(LoginQueue& queue, std::string_view peer_address, std::string_view name,
                           const std::function<void()>& wake)
    : queue_(queue), line_(HashOf(peer_address, name) % kLines), wake_(wake) {}

Duration LoginQueue::Ticket::TakeTurn(Duration now, bool failed) {
  return queue_.TakeTurn(*this, now, failed);
}

void LoginQueue::Ticket::Refund() {
  base::MutexLock lock(queue_.mutex_);
  queue_.throttles_[line_].Refund(kFailureCost);
  if (const Ticket* const front = queue_.Front(line_)) front->wake_();
}

LoginQueue::Ticket::~Ticket() {
  base::MutexLock lock(queue_.mutex_);
  queue_.Remove(*this);
}

Duration LoginQueue::TakeTurn(Ticket& ticket, Duration now, bool failed) {
  base::MutexLock lock(mutex_);
  ticket.last_asked_ = now;
  Ticket* front = Front(ticket.line_);
  for (; front != nullptr && now - front->last_asked_ > kLongestSilence;
       front = Front(ticket.line_)) {
    Remove(*front);
  }
  Throttle& throttle = throttles_[ticket.line_];
  const bool first = front == nullptr || front == &ticket;
  const Duration wait = first ? throttle.Backlog(now, kBurst) : kBetweenAsks;
  if (wait == Duration::zero()) {
    if (failed) throttle.Book(now, kFailureCost, kBurst);
    Remove(ticket);
  } else if (!ticket.place_) {
    std::list<Ticket*>& line = waiting_[ticket.line_];
    ticket.place_ = line.insert(line.end(), &ticket);
  }
  return wait;
}

void LoginQueue::Remove(Ticket& ticket) {
  if (!ticket.place_) return;
  std::list<Ticket*>& line = waiting_.at(ticket.line_);
  const bool was_first = line.front() == &ticket;
  line.erase(*ticket.place_);
  ticket.place_.reset();
  if (line.empty()) {
    waiting_.erase(ticket.line_);
  } else if (was_first) {
    line.front()->wake_();
  }
}

LoginQueue::Ticket* LoginQueue::Front(size_t line) const {
  const auto found = waiting_.find(line);
  return found == waiting_.end() ? nullptr : found->second.front();
}

}  // namespace slabcached::protocol
