// Shares one thread among tasks: their events, their timers, and turns for those with more to do.
//
// A task answers a small event at once and queues for a turn for anything longer. The loop looks
// for events again after every short slice of turns, so a light client waits for about one turn of
// a heavy one, however many of those there are. Everything here is for that one thread.

#ifndef SLABCACHED_SERVER_NET_EVENTS_EVENT_LOOP_H_
#define SLABCACHED_SERVER_NET_EVENTS_EVENT_LOOP_H_

#include <chrono>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "absl/container/btree_set.h"
#include "server/net/events/poller.h"

namespace slabcached::net {

using Time = std::chrono::steady_clock::time_point;
inline constexpr Time kNever = Time::max();

class Task : public Handler {
 public:
  using Handler::Handler;
  // Does a bounded amount of work.
  virtual void Turn() = 0;
  virtual void OnTimer() = 0;

 protected:
  bool queued() const { return queued_; }

 private:
  friend class EventLoop;
  Time timer_ = kNever;
  bool queued_ = false;
};

class EventLoop {
 public:
  explicit EventLoop(std::unique_ptr<Poller> poller) : poller_(std::move(poller)) {}

  Poller& poller() { return *poller_; }
  // When the last wait ended.
  Time now() const { return now_; }

  // Gives the task one turn, after those that are queued already.
  void Queue(Task& task);
  // The task's one timer goes off at `when`, unless it is set to go off sooner.
  void SetTimer(Task& task, Time when) {
    if (when < task.timer_) MoveTimer(task, when);
  }
  // Keeps the next wait from sleeping.
  void Hurry() { hurry_ = true; }
  // Drops the task's turn and timer. Not from inside RunOnce.
  void Forget(Task& task);

  // Waits for work, but not past `deadline`, and does one round of it.
  void RunOnce(Time deadline);

 private:
  void MoveTimer(Task& task, Time when);
  std::optional<std::chrono::nanoseconds> Timeout(Time deadline) const;
  void FireTimers();
  void RunTurns();

  const std::unique_ptr<Poller> poller_;
  Time now_ = std::chrono::steady_clock::now();
  bool hurry_ = false;
  std::vector<Task*> queue_;
  absl::btree_set<std::pair<Time, Task*>> timers_;
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_EVENTS_EVENT_LOOP_H_
