// Reserves, limits and the page count hold under random loads and random changes of quota.

#include <gtest/gtest.h>

#include <algorithm>
#include <chrono>
#include <map>
#include <string>
#include <vector>

#include "base/clock.h"
#include "bench/random.h"
#include "cache/housekeeper.h"
#include "tenants/maintenance.h"
#include "tenants/registry.h"

namespace slabcached::tenants {
namespace {

constexpr uint64_t kPage = 16 << 10;
constexpr size_t kLargestValue = 30'000;
constexpr size_t kMostTenants = 5;
// It has a reserve in every configuration, and a few items that it never reads.
constexpr char kKeeper[] = "keeper";
constexpr uint64_t kKeeperReserve = 32 * kPage;
constexpr int kKeptItems = 500;

class EvictionCounter final : public cache::EvictionObserver {
 public:
  void OnEviction(cache::Tick /*now*/, std::string_view /*key*/,
                  const cache::ItemInfo& /*info*/) override {
    ++count;
    least_held = std::min(least_held, tenant->held_bytes());
  }
  void Reset(const Tenant& watched) {
    tenant = &watched;
    count = 0;
    least_held = UINT64_MAX;
  }

  const Tenant* tenant = nullptr;
  uint64_t least_held = UINT64_MAX;  // At any of those evictions.
  uint64_t count = 0;
};

// The parameter is the seed.
class PropertyTest : public testing::TestWithParam<int> {
 protected:
  struct Load {
    std::shared_ptr<Tenant> tenant;
    EvictionCounter* evictions = nullptr;
    uint64_t keys = 1;
    size_t largest_value = 0;
    uint64_t ttl = 0;
    uint64_t held_before = 0;
  };

  // New memory, tenants, quotas and traffic.
  void Reconfigure() {
    const uint64_t pages = 128 + random_.Below(256);
    std::vector<TenantOptions> options{{.name = kKeeper, .quota = {.reserve = kKeeperReserve}}};
    uint64_t unreserved = pages - kKeeperReserve / kPage;
    for (size_t i = 0; i < kMostTenants; ++i) {
      if (i > 0 && random_.Chance(0.2)) continue;
      // The reserves leave each tenant four pages, which hold its largest value.
      const uint64_t reserve = 4 + random_.Below(unreserved - 4 * (kMostTenants - i) + 1);
      Quota quota{.reserve = (random_.Chance(0.6) ? reserve : 0) * kPage,
                  .weight = 0.25 + 4 * random_.Fraction()};
      unreserved -= std::max<uint64_t>(quota.reserve / kPage, 4);
      if (random_.Chance(0.5)) quota.limit = quota.reserve + (8 + random_.Below(64)) * kPage;
      options.push_back({"tenant" + std::to_string(i), quota, {.hash_seed = i}});
    }
    const absl::Status status = registry_->Reconfigure(pages * kPage, options);
    ASSERT_TRUE(status.ok()) << status;
    ChooseLoads();
  }

  void ChooseLoads() {
    loads_.clear();
    for (const std::shared_ptr<Tenant>& tenant : registry_->List()) {
      if (tenant->name() == kKeeper) continue;
      EvictionCounter* evictions = &counters_[tenant->name()];
      evictions->Reset(*tenant);
      tenant->cache().SetEvictionObserver(evictions);
      loads_.push_back({.tenant = tenant,
                        .evictions = evictions,
                        .keys = uint64_t{10} << random_.Below(12),
                        .largest_value = kLargestValue >> random_.Below(9),
                        .ttl = random_.Chance(0.3) ? 1 + random_.Below(5) : 0});
    }
  }

  // A read, and a store if it misses.
  void Request() {
    const Load& load = loads_[random_.Below(loads_.size())];
    cache::Cache& cache = load.tenant->cache();
    const std::string text = std::to_string(random_.Below(1 + random_.Below(load.keys)));
    const cache::Key key = cache.Hash(text);
    const cache::Caller caller = cache.Now();
    if (cache.Get(caller, key, [](const cache::ItemView&) {})) return;
    const cache::StoreRequest request{
        .value = std::string_view(filler_).substr(0, random_.Below(load.largest_value)),
        .expiry = load.ttl == 0 ? cache::kNever : cache::ExpiryAfter(caller.now, load.ttl)};
    EXPECT_EQ(cache.Store(caller, key, request).outcome, cache::Outcome::kOk)
        << load.tenant->name() << " holds " << load.tenant->held_bytes() / kPage << " pages, and "
        << request.value.size() << " bytes were refused";
  }

  void Maintain() {
    clock_.Advance(std::chrono::milliseconds(100));
    maintenance_.RunOnce();
  }

  // Checks that `step` keeps the reserves, and takes nobody further over a limit.
  void Checked(void (PropertyTest::*step)()) {
    const size_t used_before = registry_->pool_stats().used_pages;
    for (Load& load : loads_) load.held_before = load.tenant->held_bytes();
    (this->*step)();
    for (const Load& load : loads_) {
      const Tenant& tenant = *load.tenant;
      const uint64_t most_held = std::max(load.held_before, tenant.held_bytes());
      if (const uint64_t evicted = std::exchange(load.evictions->count, 0)) {
        evictions_ += evicted;
        EXPECT_GE(std::exchange(load.evictions->least_held, UINT64_MAX), tenant.quota().reserve)
            << tenant.name() << " lost a live item";
      }
      EXPECT_LE(most_held, std::max(load.held_before, tenant.max_bytes())) << tenant.name();
    }
    const PoolStats pool = registry_->pool_stats();
    EXPECT_LE(pool.used_pages, std::max(used_before, pool.total_pages));
  }

  // Once maintenance has caught up with a change.
  void CheckSettled() {
    uint64_t held = 0;
    for (const std::shared_ptr<Tenant>& tenant : registry_->List()) {
      tenant->cache().housekeeper().CheckInvariants();
      EXPECT_LE(tenant->held_bytes(), tenant->quota().limit.value_or(UINT64_MAX)) << tenant->name();
      EXPECT_EQ(tenant->held_bytes(), tenant->cache().Stats().pages * kPage) << tenant->name();
      held += tenant->held_bytes();
    }
    const PoolStats pool = registry_->pool_stats();
    EXPECT_EQ(held, pool.used_pages * kPage);
    EXPECT_LE(pool.used_pages, pool.total_pages);
  }

  void RunRound() {
    for (int step = 1; step <= 4000 && !HasFailure(); ++step) {
      Checked(step % 100 == 0 ? &PropertyTest::Maintain : &PropertyTest::Request);
    }
    CheckSettled();
  }

  uint64_t evictions_ = 0;
  const std::string filler_ = std::string(kLargestValue, 'v');
  base::FakeClock clock_;
  bench::Random random_{static_cast<uint64_t>(GetParam())};
  std::map<std::string, EvictionCounter> counters_;
  const std::unique_ptr<Registry> registry_ = *Registry::Create(
      {.memory = 256 * kPage, .page_size = kPage},
      {{.name = kKeeper, .quota = {.reserve = kKeeperReserve}, .cache = {.hash_seed = 1}}}, clock_);
  Maintenance maintenance_{*registry_};
  std::vector<Load> loads_;
};

TEST_P(PropertyTest, QuotasHold) {
  cache::Cache& keeper = registry_->Find(kKeeper)->cache();
  const std::string value(500, 'k');
  constexpr int kRounds = 20;
  for (int round = 0; round < kRounds; ++round) {
    ASSERT_NO_FATAL_FAILURE(Reconfigure());
    RunRound();
    // The others have borrowed the keeper's reserve by now, and must give it back.
    for (int i = round; i < kKeptItems; i += kRounds) {
      EXPECT_TRUE(
          keeper.Store(keeper.Now(), keeper.Hash(std::to_string(i)), {.value = value}).ok());
    }
    for (const Load& load : loads_) load.evictions->Reset(*load.tenant);
    ASSERT_FALSE(HasFailure()) << "in round " << round;
  }
  EXPECT_EQ(keeper.Stats().items, kKeptItems);
  EXPECT_GT(evictions_, 1000);
}

INSTANTIATE_TEST_SUITE_P(Seeds, PropertyTest, testing::Range(0, 8));

}  // namespace
}  // namespace slabcached::tenants
