#ifndef SLABCACHED_BENCH_REPLAY_FAKE_PACE_H_
#define SLABCACHED_BENCH_REPLAY_FAKE_PACE_H_

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <optional>

#include "base/clock.h"

namespace slabcached::bench::replay {

// Moves a fake clock on to where a workload's rate, or else its trace, has got to.
inline void AdvanceToPace(base::FakeClock& clock, std::optional<double> rate, uint64_t requests,
                          std::optional<double> recorded_seconds) {
  constexpr double kDefaultRate = 100'000;
  // The cache's clock holds 13 years.
  constexpr double kLatestSecond = 3e8;
  const double by_rate = static_cast<double>(requests) / rate.value_or(kDefaultRate);
  const std::chrono::duration<double> due(
      std::min(rate ? by_rate : recorded_seconds.value_or(by_rate), kLatestSecond));
  const auto step = std::chrono::round<std::chrono::nanoseconds>(due) - clock.Monotonic();
  if (step.count() > 0) clock.Advance(step);
}

}  // namespace slabcached::bench::replay

#endif  // SLABCACHED_BENCH_REPLAY_FAKE_PACE_H_
