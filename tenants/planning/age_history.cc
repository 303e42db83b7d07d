#include "tenants/planning/age_history.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace slabcached::tenants {

namespace {

// In multiples of a plain LRU's horizon.
constexpr double kRemembered = 4;
// A record is forgotten when it has faded to this many samples.
constexpr float kForgotten = 0.02;

// The classes that have had far fewer hits than their records foretold: their use has changed.
uint64_t Deserted(std::span<const AgeRecord> records, std::span<const cache::AgeCount> counts,
                  cache::Age elapsed, cache::Age youngest) {
  constexpr double kLeastForetold = 12;
  constexpr double kFarFewer = 6;
  std::array<double, cache::kClassIds> foretold{};
  std::array<double, cache::kClassIds> seen{};
  for (const AgeRecord& record : records) {
    const cache::AgeCount& count = record.count;
    if (record.watched <= 0 || cache::BandStart(count.band) < youngest) continue;
    foretold[count.id] +=
        std::min(count.hit_samples / record.watched * elapsed, 1.0) * count.samples;
  }
  for (const cache::AgeCount& count : counts) seen[count.id] += count.hit_samples;
  uint64_t classes = 0;
  for (cache::ClassId id = 1; id <= cache::kChainClass; ++id) {
    if (foretold[id] >= kLeastForetold && seen[id] * kFarFewer <= foretold[id])
      classes |= cache::ClassBit(id);
  }
  return classes;
}

}  // namespace

void AgeHistory::Add(std::span<const cache::AgeCount> counts, cache::Age elapsed,
                     cache::Age lru_horizon) {
  const double memory = kRemembered * lru_horizon;
  const auto keep = static_cast<float>(std::exp(-elapsed / memory));
  // A long gap counts for no more than all that is remembered.
  const auto share = static_cast<float>(std::min(memory / std::max(elapsed, 1.0), 1.0));
  const auto span = static_cast<float>(elapsed) * share;

  const uint64_t deserted = Deserted(records_, counts, elapsed, lru_horizon / 16);
  std::vector<AgeRecord> merged;
  merged.reserve(std::max(records_.size(), counts.size()));
  auto old = records_.begin();
  auto fresh = counts.begin();
  while (old != records_.end() || fresh != counts.end()) {
    const uint32_t order = std::min(old != records_.end() ? old->count.order() : UINT32_MAX,
                                    fresh != counts.end() ? fresh->order() : UINT32_MAX);
    AgeRecord record;
    if (old != records_.end() && old->count.order() == order) record = *old++;
    // Such a class soon loses its claim to more than a plain LRU's horizon.
    const bool doubted = (deserted & cache::ClassBit(record.count.id)) != 0 &&
                         cache::BandStart(record.count.band) >= lru_horizon;
    const float hits = record.count.hits * (doubted ? keep / 2 : keep);
    const float hit_samples = record.count.hit_samples * (doubted ? keep / 2 : keep);
    if (fresh != counts.end() && fresh->order() == order) {
      record.count = *fresh++;
    } else {
      record.count = {
          .id = record.count.id, .queue = record.count.queue, .band = record.count.band};
    }
    record.count.hits = hits + record.count.hits * share;
    record.count.hit_samples = hit_samples + record.count.hit_samples * share;
    record.rent = record.rent * keep + record.count.bytes * span;
    record.watched = record.watched * keep + record.count.samples * span;
    if (record.count.samples > 0 || record.count.hit_samples > kForgotten ||
        record.watched > kForgotten * cache::BandStart(record.count.band) / 4) {
      merged.push_back(record);
    }
  }
  records_ = std::move(merged);
}

}  // namespace slabcached::tenants
