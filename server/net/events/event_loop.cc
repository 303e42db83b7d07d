#include "server/net/events/event_loop.h"

#include <algorithm>

namespace slabcached::net {
namespace {

using Clock = std::chrono::steady_clock;

constexpr std::chrono::nanoseconds kSlice = std::chrono::microseconds(150);

}  // namespace

void EventLoop::Queue(Task& task) {
  if (!std::exchange(task.queued_, true)) queue_.push_back(&task);
}

void EventLoop::Forget(Task& task) {
  MoveTimer(task, kNever);
  if (std::exchange(task.queued_, false)) std::erase(queue_, &task);
}

void EventLoop::RunOnce(Time deadline) {
  poller_->Wait(Timeout(deadline));
  hurry_ = false;
  now_ = Clock::now();
  poller_->Dispatch();
  FireTimers();
  if (!queue_.empty()) RunTurns();
}

void EventLoop::MoveTimer(Task& task, Time when) {
  if (task.timer_ != kNever) timers_.erase({task.timer_, &task});
  task.timer_ = when;
  if (when != kNever) timers_.emplace(when, &task);
}

std::optional<std::chrono::nanoseconds> EventLoop::Timeout(Time deadline) const {
  constexpr std::chrono::nanoseconds kNone{0};
  if (hurry_ || !queue_.empty()) return kNone;
  if (!timers_.empty()) deadline = std::min(deadline, timers_.begin()->first);
  if (deadline == kNever) return std::nullopt;
  return std::max(deadline - Clock::now(), kNone);
}

void EventLoop::FireTimers() {
  while (!timers_.empty() && timers_.begin()->first <= now_) {
    Task& task = *timers_.begin()->second;
    MoveTimer(task, kNever);
    task.OnTimer();
  }
}

void EventLoop::RunTurns() {
  // Turns get as long as the events just took, so that a crowd of light clients cannot starve them.
  const Time start = Clock::now();
  const Time end = start + std::max(kSlice, start - now_);
  // Replies to those events may be queued in the poller, and should not wait for a long turn.
  poller_->Flush();
  const size_t waiting = queue_.size();
  size_t done = 0;
  do {
    Task& task = *queue_[done++];
    task.queued_ = false;
    task.Turn();
  } while (done < waiting && Clock::now() < end);
  queue_.erase(queue_.begin(), queue_.begin() + done);
}

}  // namespace slabcached::net
