#include "server/net/workers/loads.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace slabcached::net {
namespace {

// Loads that are closer than this are not worth a move, nor is a lighter connection.
constexpr double kLeastGap = 0.25;
constexpr double kLightestMoved = 0.02;

}  // namespace

std::optional<Loads::Move> Loads::Report(uint32_t worker, double load,
                                         std::span<const uint64_t> work, Time now) {
  entries_[worker].load = load;
  entries_[worker].at = now;
  if (!IsBusy(load)) return std::nullopt;
  const auto load_of = [&](const Entry& entry) {
    return now - entry.at.load() < 2 * kPeriod ? entry.load.load() : 0;
  };
  const auto idlest = std::ranges::min_element(entries_, {}, load_of);
  const double gap = load - load_of(*idlest);
  const auto total = static_cast<double>(std::accumulate(work.begin(), work.end(), uint64_t{1}));
  const auto part = [&](uint64_t done) { return load * static_cast<double>(done) / total; };
  const auto best = std::ranges::min_element(
      work, {}, [&](uint64_t done) { return std::abs(part(done) - gap / 2); });
  if (gap < kLeastGap || best == work.end() || part(*best) < kLightestMoved ||
      part(*best) > gap * 0.75) {
    return std::nullopt;
  }
  // So that the other busy workers look elsewhere.
  idlest->load = load_of(*idlest) + part(*best);
  idlest->at = now;
  return Move{static_cast<size_t>(best - work.begin()),
              static_cast<uint32_t>(idlest - entries_.begin())};
}

}  // namespace slabcached::net
