// A time in which all workers stand still, and what they are told to do in it.

#ifndef SLABCACHED_SERVER_NET_WORKERS_INTERMISSION_H_
#define SLABCACHED_SERVER_NET_WORKERS_INTERMISSION_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "base/mutex.h"
#include "server/net/interface/handover.h"

namespace slabcached::net {

// Safe from any thread.
class Intermission {
 public:
  enum class Order : uint8_t { kHold, kExport, kResume, kRelease };
  struct Answer {
    // Connections that were not fit to be held by the deadline.
    size_t unfit = 0;
    std::vector<ConnectionState> exported{};
  };

  // The first order is kHold.
  Intermission(size_t workers, std::chrono::steady_clock::time_point deadline)
      : workers_(workers), deadline_(deadline) {}

  std::chrono::steady_clock::time_point deadline() const { return deadline_; }

  // For the server, in turns. Nobody answers kResume or kRelease.
  Answer AwaitAnswers() {
    base::MutexLock lock(mutex_);
    while (answers_ < workers_) changed_.Wait(mutex_);
    answers_ = 0;
    return std::exchange(sum_, {});
  }
  void Give(Order order) {
    base::MutexLock lock(mutex_);
    order_ = order;
    changed_.NotifyAll();
  }

  // For a worker: answers the order in hand, and waits for the next.
  Order Reply(Answer answer) {
    base::MutexLock lock(mutex_);
    sum_.unfit += answer.unfit;
    for (ConnectionState& state : answer.exported) sum_.exported.push_back(std::move(state));
    if (++answers_ == workers_) changed_.NotifyAll();
    for (const Order answered = order_; order_ == answered;) changed_.Wait(mutex_);
    return order_;
  }

 private:
  const size_t workers_;
  const std::chrono::steady_clock::time_point deadline_;
  base::Mutex mutex_;
  base::CondVar changed_;
  Order order_ ABSL_GUARDED_BY(mutex_) = Order::kHold;
  size_t answers_ ABSL_GUARDED_BY(mutex_) = 0;
  Answer sum_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_WORKERS_INTERMISSION_H_
