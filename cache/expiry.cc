#include "cache/expiry.h"

#include <algorithm>

namespace slabcached::cache {
namespace {

using std::chrono::milliseconds;

constexpr milliseconds kTickLength(1000 / kTicksPerSecond);
constexpr int64_t kLongestRelativeExptime = 30 * 24 * 60 * 60;
// Later than any tick, and small enough to compute with.
constexpr int64_t kDistantSeconds = int64_t{1} << 30;
constexpr int64_t kDistantUnixTime = int64_t{1} << 40;

Tick Saturate(uint64_t ticks) { return static_cast<Tick>(std::min<uint64_t>(ticks, kNever - 1)); }

}  // namespace

Tick CurrentTick(const base::Clock& clock) { return Saturate(clock.Monotonic() / kTickLength); }

Tick ExpiryAfter(Tick now, uint64_t seconds) {
  return Saturate(uint64_t{now} + std::min<uint64_t>(seconds, kDistantSeconds) * kTicksPerSecond);
}

Tick ExpiryFromExptime(int64_t exptime, Tick now, const base::Clock& clock) {
  if (exptime == 0) return kNever;
  if (exptime < 0) return kAlreadyExpired;
  if (exptime <= kLongestRelativeExptime) return ExpiryAfter(now, exptime);
  return ExpiryFromWall(std::chrono::seconds(std::min(exptime, kDistantUnixTime)), clock);
}

int64_t RemainingSeconds(Tick expiry, Tick now) {
  if (expiry == kNever) return -1;
  if (expiry <= now) return 0;
  // The current tick has begun, so it does not count.
  return (int64_t{expiry} - now - 1 + kTicksPerSecond - 1) / kTicksPerSecond;
}

milliseconds ExpiryToWall(Tick expiry, const base::Clock& clock) {
  return std::chrono::ceil<milliseconds>(clock.Wall() - clock.Monotonic()) + expiry * kTickLength;
}

Tick ExpiryFromWall(milliseconds wall, const base::Clock& clock) {
  const std::chrono::nanoseconds now = clock.Monotonic();
  const std::chrono::nanoseconds wall_now = clock.Wall();
  const milliseconds whole = std::chrono::floor<milliseconds>(wall_now);
  if (wall <= whole) return kAlreadyExpired;
  const milliseconds left =
      std::min<milliseconds>(wall - whole, std::chrono::seconds(kDistantSeconds));
  return Saturate((now + left - (wall_now - whole)) / kTickLength);
}

}  // namespace slabcached::cache
