#ifndef SLABCACHED_FLASH_LOG_COMPLAINTS_H_
#define SLABCACHED_FLASH_LOG_COMPLAINTS_H_

#include <atomic>
#include <chrono>
#include <string_view>

#include "base/clock.h"
#include "base/log.h"

namespace slabcached::flash {

// Logs one kind of trouble, at most once a minute. Safe from any thread.
class Complaints {
 public:
  Complaints(const base::Clock& clock, base::Log& log) : clock_(clock), log_(log) {}

  void Make(std::string_view message) {
    const std::chrono::nanoseconds now = clock_.Monotonic();
    std::chrono::nanoseconds next = next_;
    if (now >= next && next_.compare_exchange_strong(next, now + std::chrono::minutes(1)))
      log_.Warning(message);
  }

 private:
  const base::Clock& clock_;
  base::Log& log_;
  std::atomic<std::chrono::nanoseconds> next_{};
};

}  // namespace slabcached::flash

#endif  // SLABCACHED_FLASH_LOG_COMPLAINTS_H_
