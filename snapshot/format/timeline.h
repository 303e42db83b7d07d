// The time that snapshots are written in.
//
// It starts as milliseconds since the Unix epoch, then follows the monotonic clock, so a wall clock
// that jumps under a running server moves no saved expiry. The wall clock only measures downtime:
// each write carries a Stamp with both, and the next run continues the timeline from the last one.

#ifndef SLABCACHED_SNAPSHOT_FORMAT_TIMELINE_H_
#define SLABCACHED_SNAPSHOT_FORMAT_TIMELINE_H_

#include <algorithm>
#include <chrono>
#include <cstdint>

#include "base/clock.h"
#include "cache/expiry.h"

namespace slabcached::snapshot {

using Time = std::chrono::milliseconds;

// Stands for "never". Far beyond any expiry, and small enough to compute with.
inline constexpr Time kEndOfTime{int64_t{1} << 56};

struct Stamp {
  Time time{};
  Time wall{};
};

inline Time WallTime(const base::Clock& clock) {
  return std::max(std::chrono::floor<Time>(clock.Wall()), Time(0));
}

// Safe from any thread. The clock must outlive it.
class Timeline {
 public:
  // A timeline on which it is `now`.
  Timeline(const base::Clock& clock, Time now) : clock_(&clock), origin_(now - Uptime()) {}

  Time Now() const { return origin_ + Uptime(); }
  Stamp NewStamp() const { return {Now(), WallTime(*clock_)}; }

  Time FromTick(cache::Tick tick) const {
    return tick == cache::kNever ? kEndOfTime : std::max(origin_ + tick * kTickLength, Time(0));
  }
  // Rounds down, so that nothing expires late.
  cache::Tick ToTick(Time time) const {
    if (time >= kEndOfTime) return cache::kNever;
    return std::clamp<int64_t>((time - origin_) / kTickLength, cache::kAlreadyExpired,
                               cache::kNever - 1);
  }

 private:
  static constexpr Time kTickLength{1000 / cache::kTicksPerSecond};

  Time Uptime() const { return std::chrono::floor<Time>(clock_->Monotonic()); }

  const base::Clock* clock_;
  Time origin_;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_FORMAT_TIMELINE_H_
