#include "cache/expiry.h"

#include <algorithm>

namespace slabcached::cache {
namespace {

using std::chrono::milliseconds;

constexpr milliseconds kTickLength(1000 / kTicksPerSecond);
constexpr int64_t kLongestRelativeExptime = 30 * 24 * 60 * 60;
// Later than any tick, and small enough to compute with.
constexpr int64_t kDistantSeconds = int64_t{1} << 40;

Tick Saturate(uint64_t ticks) { return static_cast<Tick>(std::min<uint64_t>(ticks, kNever - 1)); }

}  // namespace

Tick CurrentTick(const base::Clock& clock) { return Saturate(clock.Monotonic() / kTickLength); }

Tick ExpiryAfter(Tick now, uint64_t seconds) {
  // One tick more, since part of the current one has passed.
  return Saturate(uint64_t{now} + 1 +
                  std::min<uint64_t>(seconds, kDistantSeconds) * kTicksPerSecond);
}

Tick ExpiryFromExptime(int64_t exptime, Tick now, const base::Clock& clock) {
  if (exptime == 0) return kNever;
  if (exptime < 0) return kAlreadyExpired;
  if (exptime <= kLongestRelativeExptime) return ExpiryAfter(now, exptime);
  return ExpiryFromWall(std::chrono::seconds(std::min(exptime, kDistantSeconds)), clock);
}

int64_t RemainingSeconds(Tick expiry, Tick now) {
  if (expiry == kNever) return -1;
  if (expiry <= now) return 0;
  return (int64_t{expiry} - now - 1 + kTicksPerSecond - 1) / kTicksPerSecond;
}

milliseconds ExpiryToWall(Tick expiry, const base::Clock& clock) {
  return std::chrono::floor<milliseconds>(clock.Wall() - clock.Monotonic()) + expiry * kTickLength;
}

Tick ExpiryFromWall(milliseconds wall, const base::Clock& clock) {
  const milliseconds wall_now = std::chrono::floor<milliseconds>(clock.Wall());
  if (wall <= wall_now) return kAlreadyExpired;
  const milliseconds left =
      std::min<milliseconds>(wall - wall_now, std::chrono::seconds(kDistantSeconds));
  const milliseconds at = std::chrono::ceil<milliseconds>(clock.Monotonic()) + left;
  return Saturate((at + kTickLength - milliseconds(1)) / kTickLength);
}

}  // namespace slabcached::cache
