#ifndef SLABCACHED_BASE_ALARM_H_
#define SLABCACHED_BASE_ALARM_H_

#include <atomic>
#include <chrono>

#include "base/mutex.h"

namespace slabcached::base {

// Wakes a background thread. Ringing an alarm that is already ringing costs one read.
class Alarm {
 public:
  void Ring() {
    if (ringing_.load(std::memory_order_relaxed) || ringing_.exchange(true)) return;
    base::MutexLock lock(mutex_);
    rung_.NotifyAll();
  }

  // Returns when it rings or the time is up, and silences it.
  void Wait(std::chrono::nanoseconds timeout) {
    base::MutexLock lock(mutex_);
    if (!ringing_) rung_.WaitFor(mutex_, timeout);
    ringing_ = false;
  }

 private:
  std::atomic<bool> ringing_{false};
  base::Mutex mutex_;
  base::CondVar rung_;
};

}  // namespace slabcached::base

#endif  // SLABCACHED_BASE_ALARM_H_
