#ifndef SLABCACHED_SERVER_PROTOCOL_ACCOUNTS_THROTTLE_H_
#define SLABCACHED_SERVER_PROTOCOL_ACCOUNTS_THROTTLE_H_

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>

namespace slabcached::protocol {

// Spaces work out in time, first come first served, after a burst. Safe from any thread.
class Throttle {
 public:
  using Duration = std::chrono::nanoseconds;

  // How long new work would have to wait.
  Duration Backlog(Duration now, Duration burst) const {
    return Wait(Duration(booked_until_.load(std::memory_order_relaxed)), now, burst);
  }

  // Books `cost`, and returns how long that work has to wait.
  Duration Book(Duration now, Duration cost, Duration burst) {
    int64_t before = booked_until_.load(std::memory_order_relaxed);
    while (!booked_until_.compare_exchange_weak(
        before, std::max(before, now.count()) + cost.count(), std::memory_order_relaxed)) {
    }
    return Wait(Duration(before), now, burst);
  }

  void Refund(Duration cost) { booked_until_.fetch_sub(cost.count(), std::memory_order_relaxed); }

 private:
  static Duration Wait(Duration booked_until, Duration now, Duration burst) {
    return std::max(booked_until - now - burst, Duration::zero());
  }

  std::atomic<int64_t> booked_until_{0};
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_ACCOUNTS_THROTTLE_H_
