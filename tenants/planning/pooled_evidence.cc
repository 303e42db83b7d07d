#include "tenants/planning/pooled_evidence.h"

#include <algorithm>
#include <cmath>

namespace slabcached::tenants {

namespace {

cache::AgeBand BandOf(const AgeRecord& record) { return record.count.band; }

}  // namespace

PooledEvidence::PooledEvidence(std::span<const AgeRecord> records, const ItemSizes& item_sizes)
    : item_sizes_(item_sizes) {
  for (const AgeRecord& record : records) {
    const cache::AgeCount& count = record.count;
    std::vector<AgeRecord>& sums = sums_[static_cast<size_t>(count.queue)];
    auto sum = std::ranges::lower_bound(sums, count.band, {}, BandOf);
    if (sum == sums.end() || sum->count.band != count.band) {
      sum = sums.insert(sum, {.count = {.queue = count.queue, .band = count.band}});
    }
    sum->count.hits += count.hits;
    sum->count.hit_samples += count.hit_samples;
    sum->rent += record.rent / item_sizes[count.id];
    sum->watched += record.watched;
  }
}

bool PooledEvidence::Contradicts(std::span<const AgeRecord> own) const {
  // Two doublings of the age at a time.
  constexpr int kBandsCompared = 8;
  constexpr double kDeviations = 3;
  constexpr double kTolerance = 0.25;
  const std::vector<AgeRecord>& sums = sums_[static_cast<size_t>(own.front().count.queue)];
  double seen = 0;
  double expected = 0;
  for (size_t i = 0; i < own.size(); ++i) {
    const AgeRecord& record = own[i];
    const AgeRecord& sum = *std::ranges::lower_bound(sums, record.count.band, {}, BandOf);
    seen += record.count.hit_samples;
    if (sum.rent > 0) expected += sum.count.hits / sum.rent * record.watched;
    if (i + 1 < own.size() &&
        own[i + 1].count.band / kBandsCompared == record.count.band / kBandsCompared)
      continue;
    // The youngest are not counted reliably, and decide nothing.
    const bool youngest =
        record.count.band / kBandsCompared == sums.front().count.band / kBandsCompared;
    if (!youngest && std::abs(seen - expected) >
                         kDeviations * std::sqrt(expected + 0.25) + kTolerance * expected) {
      return true;
    }
    seen = expected = 0;
  }
  return false;
}

std::vector<AgeRecord> PooledEvidence::Widen(std::span<const AgeRecord> own) const {
  if (Contradicts(own)) return {own.begin(), own.end()};
  const cache::ClassId id = own.front().count.id;
  std::vector<AgeRecord> widened = sums_[static_cast<size_t>(own.front().count.queue)];
  for (AgeRecord& record : widened) {
    record.count.id = id;
    record.rent *= item_sizes_[id];
    if (own.empty() || own.front().count.band != record.count.band) continue;
    record.count.bytes = own.front().count.bytes;
    record.count.samples = own.front().count.samples;
    own = own.subspan(1);
  }
  return widened;
}

}  // namespace slabcached::tenants
