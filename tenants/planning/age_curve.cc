#include "tenants/planning/age_curve.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace slabcached::tenants {

namespace {

using cache::Age;

// The best of many noisy ranges looks better than it is, so each is marked by this many deviations.
constexpr double kDeviations = 1.5;
// Less than this is what has faded.
constexpr double kOneSample = 0.3;

AgeRange Part(const AgeRange& step, Age from, Age to) {
  from = std::max(from, step.from);
  to = std::min(to, step.to);
  const double share = std::max(to - from, 0.0) / (step.to - step.from);
  return {from,
          to,
          step.bytes * share,
          step.samples * share,
          step.hits * share,
          step.hit_samples * share,
          step.rent * share,
          step.watched * share};
}

}  // namespace

AgeRange& AgeRange::operator+=(const AgeRange& other) {
  from = to == 0 ? other.from : std::min(from, other.from);
  to = std::max(to, other.to);
  bytes += other.bytes;
  samples += other.samples;
  hits += other.hits;
  hit_samples += other.hit_samples;
  rent += other.rent;
  watched += other.watched;
  return *this;
}

Yield AgeRange::Least() const {
  if (hit_samples <= kDeviations * kDeviations) return 0;
  // Keys can pass through a range between two counts.
  return hits * (1 - kDeviations / std::sqrt(hit_samples)) / std::max(rent, 1.0);
}

Yield AgeRange::Most(Bytes item_size) const {
  if (rent <= 0 || watched <= 0) return std::numeric_limits<Yield>::infinity();
  return hits / rent + kDeviations * (std::sqrt(hit_samples) + 1) / watched / item_size;
}

AgeCurve::AgeCurve(std::span<const AgeRecord> records, Age split) {
  steps_.reserve(records.size() + 1);
  for (const auto& [count, rent, watched] : records) {
    const AgeRange step{cache::BandStart(count.band),
                        cache::BandStart(count.band + 1),
                        count.bytes,
                        count.samples,
                        count.hits,
                        count.hit_samples,
                        rent,
                        watched};
    if (step.from < split) {
      steps_.push_back(Part(step, 0, split));
      ++split_;
    }
    if (step.to > split) steps_.push_back(Part(step, split, step.to));
  }
}

AgeRange AgeCurve::Between(Age from, Age to) const {
  AgeRange sum;
  for (const AgeRange& step : steps_) {
    if (step.to > from && step.from < to) sum += Part(step, from, to);
  }
  return sum;
}

Age AgeCurve::Without(Bytes bytes, Age from) const {
  for (auto step = steps_.rbegin(); step != steps_.rend() && bytes > 0; ++step) {
    if (step->from >= from) continue;
    const AgeRange part = Part(*step, 0, from);
    from = part.to - (part.to - part.from) * (bytes < part.bytes ? bytes / part.bytes : 1);
    bytes -= part.bytes;
  }
  return from;
}

Age AgeCurve::HitsEnd(double share, Age from, Age to) const {
  const AgeRange all = Between(from, to);
  if (all.hit_samples < kOneSample) return 0;
  double hits = 0;
  for (const AgeRange& step : steps_) {
    hits += Part(step, from, to).hits;
    if (hits >= all.hits * share) return std::min(step.to, to);
  }
  return to;
}

Age AgeCurve::MeanAge(Age horizon) const {
  Bytes bytes = 0;
  double sum = 0;
  for (const AgeRange& step : steps_) {
    const AgeRange part = Part(step, 0, horizon);
    bytes += part.bytes;
    sum += part.bytes * (part.from + part.to) / 2;
  }
  return bytes > 0 ? sum / bytes : 0;
}

}  // namespace slabcached::tenants
