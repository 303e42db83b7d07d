// Time, behind an interface so that tests and trace replay can drive it. Safe from any thread.

#ifndef SLABCACHED_BASE_CLOCK_H_
#define SLABCACHED_BASE_CLOCK_H_

#include <atomic>
#include <chrono>
#include <cstdint>

namespace slabcached::base {

class Clock {
 public:
  virtual ~Clock() = default;
  // Time since this clock was made. It never jumps.
  virtual std::chrono::nanoseconds Monotonic() const = 0;
  // Time since the Unix epoch. It may jump either way.
  virtual std::chrono::nanoseconds Wall() const = 0;
};

class SystemClock final : public Clock {
 public:
  std::chrono::nanoseconds Monotonic() const override {
    return std::chrono::steady_clock::now() - start_;
  }
  std::chrono::nanoseconds Wall() const override {
    return std::chrono::system_clock::now().time_since_epoch();
  }

 private:
  const std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

// A clock that moves only when it is told to.
class FakeClock final : public Clock {
 public:
  explicit FakeClock(std::chrono::nanoseconds wall = std::chrono::seconds(1'800'000'000))
      : wall_at_start_(wall.count()) {}

  std::chrono::nanoseconds Monotonic() const override {
    return std::chrono::nanoseconds(elapsed_.load());
  }
  std::chrono::nanoseconds Wall() const override {
    return std::chrono::nanoseconds(wall_at_start_.load() + elapsed_.load());
  }

  void Advance(std::chrono::nanoseconds step) { elapsed_ += step.count(); }
  // Moves the wall clock alone, as an operator or NTP would.
  void JumpWall(std::chrono::nanoseconds step) { wall_at_start_ += step.count(); }

 private:
  std::atomic<int64_t> wall_at_start_;
  std::atomic<int64_t> elapsed_{0};
};

}  // namespace slabcached::base

#endif  // SLABCACHED_BASE_CLOCK_H_
