#include "base/mutex.h"

#include <thread>

namespace slabcached::base {

void SpinLock::Wait() {
  constexpr int kSpins = 200;
  constexpr int kYields = 20;
  for (int tries = 0;; ++tries) {
    if (Acquire(version())) return;
    if (tries < kSpins) {
#if defined(__x86_64__)
      __builtin_ia32_pause();
#endif
    } else if (tries < kSpins + kYields) {
      std::this_thread::yield();
    } else {
      // The holder has lost its core, and yielding does not always hand it ours.
      std::this_thread::sleep_for(std::chrono::microseconds(20));
    }
  }
}

void CondVar::Wait(Mutex& mutex) {
  std::unique_lock<std::mutex> lock(mutex.mutex_, std::adopt_lock);
  condition_.wait(lock);
  lock.release();
}

bool CondVar::WaitFor(Mutex& mutex, std::chrono::nanoseconds timeout) {
  std::unique_lock<std::mutex> lock(mutex.mutex_, std::adopt_lock);
  const std::cv_status status = condition_.wait_for(lock, timeout);
  lock.release();
  return status == std::cv_status::no_timeout;
}

}  // namespace slabcached::base
