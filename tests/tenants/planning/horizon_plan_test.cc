#include "tenants/planning/horizon_plan.h"

#include <vector>

#include "gtest/gtest.h"

namespace slabcached::tenants {

namespace {

using cache::Age;
using cache::Place;

constexpr Bytes kMemory = 64 << 20;
constexpr float kItemSize = 1024;

// A steady stream of keys through one queue: `share` of what is written. All are wanted at the age
// `wanted_at`, or none if that is 0.
std::vector<AgeRecord> Stream(Place queue, double share, Age wanted_at) {
  constexpr double kTime = 4 * kMemory;
  constexpr double kSampled = 1.0 / 16;
  std::vector<AgeRecord> records;
  const Age end = wanted_at > 0 ? wanted_at : 16 * kMemory;
  for (cache::AgeBand band = 0; cache::BandStart(band) < end; ++band) {
    const Bytes bytes =
        share * (std::min(cache::BandStart(band + 1), end) - cache::BandStart(band));
    const double samples = bytes / kItemSize * kSampled;
    const double hits =
        wanted_at > 0 && cache::BandStart(band + 1) >= end ? share * kTime / kItemSize : 0;
    records.push_back({.count = {.id = 1,
                                 .queue = queue,
                                 .band = band,
                                 .bytes = static_cast<float>(bytes),
                                 .samples = static_cast<float>(samples),
                                 .hits = static_cast<float>(hits),
                                 .hit_samples = static_cast<float>(hits * kSampled)},
                       .rent = static_cast<float>(bytes * kTime),
                       .watched = static_cast<float>(samples * kTime)});
  }
  return records;
}

class HorizonPlan : public testing::Test {
 protected:
  TenantEvidence& Add(Place queue, double share, Age wanted_at) {
    queues_.push_back(queue);
    TenantEvidence& tenant = tenants_.emplace_back();
    tenant.limit = kMemory;
    tenant.records = records_.emplace_back(Stream(queue, share, wanted_at));
    tenant.item_sizes.fill(kItemSize);
    return tenant;
  }
  // In memories.
  double HorizonOf(size_t tenant) const {
    const TenantPlan plan = PlanHorizons(tenants_, kMemory)[tenant];
    return plan.classes[0].horizons[queues_[tenant]].horizon * plan.lru_horizon / kMemory;
  }

 private:
  std::vector<Place> queues_;
  std::vector<std::vector<AgeRecord>> records_;
  std::vector<TenantEvidence> tenants_;
};

TEST_F(HorizonPlan, IsAPlainLruWhileNothingWouldWinMore) {
  Add(Place::kTrial, 0.9, 0);
  Add(Place::kHot, 0.1, 0);
  EXPECT_NEAR(HorizonOf(0), 1, 0.01);
  EXPECT_NEAR(HorizonOf(1), 1, 0.01);
}

TEST_F(HorizonPlan, ALoopThatFitsTakesMemoryFromAScanOnTrial) {
  Add(Place::kTrial, 0.9, 0);
  Add(Place::kPopular, 0.1, 7 * kMemory);
  EXPECT_NEAR(HorizonOf(0), 0.3 / 0.9, 0.02);
  EXPECT_GT(HorizonOf(1), 7);
}

TEST_F(HorizonPlan, ALoopThatDoesNotFitTakesNothing) {
  Add(Place::kTrial, 0.9, 0);
  Add(Place::kPopular, 0.1, 12 * kMemory);
  EXPECT_NEAR(HorizonOf(0), 1, 0.01);
}

TEST_F(HorizonPlan, NothingIsTakenFromFreshItemsThatAreKept) {
  Add(Place::kHot, 0.9, 0);
  Add(Place::kHot, 0.1, 3 * kMemory);
  EXPECT_NEAR(HorizonOf(0), 1, 0.01);
}

TEST_F(HorizonPlan, KeptItemsThatAreDoneWithGiveWayOnlyToKeptOnes) {
  Add(Place::kWarm, 0.8, 0);
  Add(Place::kPopular, 0.1, 3 * kMemory);
  Add(Place::kHot, 0.1, 3 * kMemory);
  EXPECT_NEAR(HorizonOf(0), 0.75, 0.02);
  EXPECT_NEAR(HorizonOf(1), 1, 0.01);
  EXPECT_GT(HorizonOf(2), 3);
}

TEST_F(HorizonPlan, AReserveIsNotSoldAndALimitIsNotPassed) {
  Add(Place::kTrial, 0.5, 0).reserve = kMemory * 0.75;
  Add(Place::kTrial, 0.4, 0).limit = kMemory / 10;
  Add(Place::kPopular, 0.1, 5 * kMemory);
  EXPECT_NEAR(HorizonOf(0), 1.5, 0.02);
  EXPECT_NEAR(HorizonOf(1), 0.25, 0.01);
  EXPECT_LT(HorizonOf(2), 2);
}

}  // namespace

}  // namespace slabcached::tenants
