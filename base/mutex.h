// The project's locks, annotated for Clang's thread-safety analysis.
//
// They wrap the standard library because Debian's Abseil is not built for ThreadSanitizer, which
// then reports false races under absl::Mutex.

#ifndef SLABCACHED_BASE_MUTEX_H_
#define SLABCACHED_BASE_MUTEX_H_

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <mutex>

#include "absl/base/thread_annotations.h"

namespace slabcached::base {

// A lock whose waiters sleep.
class ABSL_LOCKABLE Mutex {
 public:
  void Lock() ABSL_EXCLUSIVE_LOCK_FUNCTION() { mutex_.lock(); }
  bool TryLock() ABSL_EXCLUSIVE_TRYLOCK_FUNCTION(true) { return mutex_.try_lock(); }
  void Unlock() ABSL_UNLOCK_FUNCTION() { mutex_.unlock(); }

 private:
  friend class CondVar;
  std::mutex mutex_;
};

// A lock for sections of well under a microsecond. Waiters spin, then give way.
//
// It is also a sequence lock: a thread may read what it guards without writing to it, provided that
// the thread survives any garbage and trusts nothing until Unchanged says so.
class ABSL_LOCKABLE SpinLock {
 public:
  void Lock() ABSL_EXCLUSIVE_LOCK_FUNCTION() {
    if (!Acquire(version())) Wait();
  }
  bool TryLock() ABSL_EXCLUSIVE_TRYLOCK_FUNCTION(true) { return Acquire(version()); }
  void Unlock() ABSL_UNLOCK_FUNCTION() {
    version_.store(version_.load(std::memory_order_relaxed) + 1, std::memory_order_release);
  }

  uint32_t version() const { return version_.load(std::memory_order_acquire); }
  // Whether nobody has held the lock at or since the reading of `version`.
  bool Unchanged(uint32_t version) const {
    std::atomic_thread_fence(std::memory_order_acquire);
    return version_.load(std::memory_order_relaxed) == (version & ~kHeld);
  }

 private:
  static constexpr uint32_t kHeld = 1;

  bool Acquire(uint32_t version) {
    if ((version & kHeld) != 0 ||
        !version_.compare_exchange_strong(version, version + 1, std::memory_order_acquire)) {
      return false;
    }
    // Whoever sees our writes must also see that the lock was taken.
    std::atomic_thread_fence(std::memory_order_release);
    return true;
  }
  void Wait();

  std::atomic<uint32_t> version_{0};
};

// Holds a Mutex or a SpinLock for a scope.
template <typename Lockable>
class ABSL_SCOPED_LOCKABLE ScopedLock {
 public:
  explicit ScopedLock(Lockable& lock) ABSL_EXCLUSIVE_LOCK_FUNCTION(lock) : lock_(lock) {
    lock_.Lock();
  }
  ScopedLock(const ScopedLock&) = delete;
  ScopedLock& operator=(const ScopedLock&) = delete;
  ~ScopedLock() ABSL_UNLOCK_FUNCTION() { lock_.Unlock(); }

 private:
  Lockable& lock_;
};

using MutexLock = ScopedLock<Mutex>;
using SpinGuard = ScopedLock<SpinLock>;

// A condition variable over Mutex. Waits can end early, so callers loop on their condition.
class CondVar {
 public:
  void Wait(Mutex& mutex) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex);
  // Returns false if the time ran out.
  bool WaitFor(Mutex& mutex, std::chrono::nanoseconds timeout) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex);
  void NotifyOne() { condition_.notify_one(); }
  void NotifyAll() { condition_.notify_all(); }

 private:
  std::condition_variable condition_;
};

}  // namespace slabcached::base

#endif  // SLABCACHED_BASE_MUTEX_H_
