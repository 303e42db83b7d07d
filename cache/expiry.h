// The cache's unit of time, and conversions between it and the times that clients use.
//
// An item never expires late, and less than one tick early.

#ifndef SLABCACHED_CACHE_EXPIRY_H_
#define SLABCACHED_CACHE_EXPIRY_H_

#include <chrono>
#include <cstdint>
#include <limits>

#include "base/clock.h"

namespace slabcached::cache {

// Tenths of a second on the monotonic clock; 32 bits hold 13 years. An item is expired from the
// tick that its expiry names.
using Tick = uint32_t;

inline constexpr Tick kTicksPerSecond = 10;
inline constexpr Tick kAlreadyExpired = 0;
inline constexpr Tick kNever = std::numeric_limits<Tick>::max();

Tick CurrentTick(const base::Clock& clock);

// The expiry of an item that is to live `seconds` from `now`.
Tick ExpiryAfter(Tick now, uint64_t seconds);

// Reads memcached's exptime: 0 is never, below 0 is past, and above 30 days is a Unix time.
Tick ExpiryFromExptime(int64_t exptime, Tick now, const base::Clock& clock);

// Whole seconds left, never more than were set; -1 for kNever.
int64_t RemainingSeconds(Tick expiry, Tick now);

// To and from time since the Unix epoch, by the wall clock as it is now. Not for kNever.
std::chrono::milliseconds ExpiryToWall(Tick expiry, const base::Clock& clock);
Tick ExpiryFromWall(std::chrono::milliseconds wall, const base::Clock& clock);

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_EXPIRY_H_
