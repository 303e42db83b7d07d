// How tenants share the pool, with the maintenance run by hand on a fake clock.

#include <algorithm>
#include <chrono>
#include <list>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "bench/random.h"
#include "cache/housekeeper.h"
#include "gtest/gtest.h"
#include "tenants/maintenance.h"
#include "tenants/page_account.h"
#include "tenants/registry.h"

namespace slabcached::tenants {

namespace {

constexpr uint64_t kMiB = 1 << 20;

// Holders of one pin each, who can copy their values or not.
class Hoarders final : public cache::PinHolders {
 public:
  void PinAll(Tenant& tenant, size_t keys) {
    cache::Cache& cache = tenant.cache();
    for (size_t key = 0; key < keys; ++key) {
      cache.Get(cache.Now(), cache.Hash(std::to_string(key)),
                [&](const cache::ItemView& item) { pins.push_back(item.Pin()); });
    }
  }
  bool ReleaseOne(Filter in_the_way, Need need) override {
    const auto pin = std::find_if(pins.begin(), pins.end(),
                                  [&](const auto& handle) { return in_the_way(handle.source()); });
    if (pin == pins.end() || (need == Need::kIfHarmless && !can_copy)) return false;
    pins.erase(pin);
    return true;
  }

  std::list<cache::ItemHandle> pins;
  bool can_copy = false;
};

class Sharing : public testing::Test {
 protected:
  void Start(RegistryOptions options, std::vector<TenantOptions> tenants) {
    for (TenantOptions& tenant : tenants) {
      tenant.cache.hash_seed = 1;
      // The values stand for any bytes.
      tenant.cache.tuning.compression = false;
    }
    maintenance_.reset();
    registry_ = *Registry::Create(options, tenants, clock_);
    maintenance_ = std::make_unique<Maintenance>(*registry_);
  }

  Tenant& Named(const char* name) { return *registry_->Find(name); }

  bool Set(Tenant& tenant, uint64_t key, size_t size) {
    Tick();
    cache::Cache& cache = tenant.cache();
    const std::string_view value(value_.data(), size);
    return cache.Store(cache.Now(), cache.Hash(std::to_string(key)), {.value = value}).ok();
  }
  bool Get(Tenant& tenant, uint64_t key) {
    Tick();
    cache::Cache& cache = tenant.cache();
    return cache.Get(cache.Now(), cache.Hash(std::to_string(key)), [](const cache::ItemView&) {});
  }
  // A look-aside read.
  bool Read(Tenant& tenant, uint64_t key, size_t size) {
    if (Get(tenant, key)) return true;
    EXPECT_TRUE(Set(tenant, key, size));
    return false;
  }
  size_t Fill(Tenant& tenant, size_t keys, size_t size) {
    size_t stored = 0;
    for (size_t key = 0; key < keys; ++key) stored += Set(tenant, key, size);
    return stored;
  }
  size_t CountHits(Tenant& tenant, size_t keys) {
    size_t hits = 0;
    for (size_t key = 0; key < keys; ++key) hits += Get(tenant, key);
    return hits;
  }
  uint64_t PagesMoved() {
    uint64_t pages = 0;
    for (const auto& tenant : registry_->List()) {
      const MoveCounts counts = registry_->move_counts(*tenant);
      pages += counts.in[MoveReason::kHits] + counts.in[MoveReason::kUnread];
    }
    return pages;
  }

  base::FakeClock clock_;
  std::unique_ptr<Registry> registry_;
  std::unique_ptr<Maintenance> maintenance_;
  bench::Random random_{1};

 private:
  void Tick() {
    if (++requests_ % 512 != 0) return;
    clock_.Advance(std::chrono::milliseconds(5));
    maintenance_->RunOnce();
  }

  const std::string value_ = std::string(kMiB, 'v');
  uint64_t requests_ = 0;
};

TEST(PageSize, IsHalvedUntilEachTenantHas64Pages) {
  EXPECT_EQ(DefaultPageSize(64 * kMiB, 1), kMiB);
  EXPECT_EQ(DefaultPageSize(64 * kMiB, 3), kMiB / 4);
  EXPECT_EQ(DefaultPageSize(1024 * kMiB, 1000), 16U << 10);
  EXPECT_EQ(DefaultPageSize(kMiB, 1000), 16U << 10);
}

TEST_F(Sharing, UnusedReserveIsLentAndTakenBack) {
  Start({.memory = 8 * kMiB}, {{"owner", {.reserve = 4 * kMiB}}, {"flood"}});
  EXPECT_EQ(Fill(Named("flood"), 20'000, 1000), 20'000U);
  EXPECT_EQ(Named("flood").held_bytes(), 8 * kMiB);
  EXPECT_EQ(Fill(Named("owner"), 2500, 1000), 2500U);
  Fill(Named("flood"), 40'000, 1000);
  EXPECT_EQ(CountHits(Named("owner"), 2500), 2500U);
}

TEST_F(Sharing, WithoutEvictionsAReserveIsNotLent) {
  Start({.memory = 8 * kMiB, .evict = false}, {{"owner", {.reserve = 4 * kMiB}}, {"flood"}});
  const size_t stored = Fill(Named("flood"), 10'000, 1000);
  EXPECT_LT(stored, 4200U);
  EXPECT_EQ(Fill(Named("owner"), 3000, 1000), 3000U);
  EXPECT_EQ(CountHits(Named("flood"), 10'000), stored);
}

TEST_F(Sharing, LargeValuesAreStoredInACacheFullOfSmallOnes) {
  Start({.memory = 8 * kMiB}, {{"small"}, {"large"}});
  Fill(Named("small"), 100'000, 100);
  for (size_t i = 0; i < 40; ++i) {
    ASSERT_TRUE(Set(Named("large"), i, 300'000 + i * 18'000));
    ASSERT_TRUE(Get(Named("large"), i));
  }
}

TEST_F(Sharing, ValueThatReservesLeaveNoRoomForEvictsNothing) {
  Start({.memory = 8 * kMiB}, {{"owner", {.reserve = 8 * kMiB - kMiB / 2}}, {"other"}});
  Fill(Named("other"), 100, 100);
  Fill(Named("owner"), 8000, 1000);
  Fill(Named("other"), 100, 100);
  EXPECT_FALSE(Set(Named("other"), 1000, kMiB));
  EXPECT_EQ(CountHits(Named("other"), 100), 100U);
}

TEST_F(Sharing, AReserveTakesBackOnlyThePinsInItsWay) {
  Hoarders hoarders;
  Start({.memory = 8 * kMiB, .page_size = 64 << 10, .pin_holders = &hoarders},
        {{"owner", {.reserve = 2 * kMiB}}, {"guarded", {.reserve = 2 * kMiB}}, {"flood"}});
  Fill(Named("guarded"), 100, 10'000);
  Fill(Named("flood"), 1000, 10'000);
  hoarders.PinAll(Named("guarded"), 100);
  hoarders.PinAll(Named("flood"), 1000);
  const size_t pinned = hoarders.pins.size();

  EXPECT_EQ(Fill(Named("owner"), 1000, 1000), 1000U);
  EXPECT_EQ(CountHits(Named("owner"), 1000), 1000U);
  EXPECT_GT(hoarders.pins.size(), pinned / 2);
  EXPECT_EQ(
      std::count_if(hoarders.pins.begin(), hoarders.pins.end(),
                    [&](const auto& pin) { return &pin.source() == &Named("guarded").account(); }),
      100);
}

TEST_F(Sharing, NoWriteCostsATenantThatHasBorrowedLessItsPins) {
  Hoarders hoarders;
  Start({.memory = kMiB, .page_size = 64 << 10, .pin_holders = &hoarders},
        {{"greedy"}, {"modest"}});
  Fill(Named("modest"), 10, 10'000);
  hoarders.PinAll(Named("modest"), 10);
  Fill(Named("greedy"), 200, 10'000);
  hoarders.PinAll(Named("greedy"), 200);
  const size_t pinned = hoarders.pins.size();
  EXPECT_FALSE(Set(Named("greedy"), 200, 10'000));
  EXPECT_EQ(hoarders.pins.size(), pinned);
  EXPECT_TRUE(Set(Named("modest"), 200, 10'000 * 3));
}

TEST_F(Sharing, ATenantsOwnWriteTakesBackOnlyPinsThatCanBeCopied) {
  Hoarders hoarders;
  Start({.memory = kMiB, .page_size = 64 << 10, .pin_holders = &hoarders}, {{"only"}});
  Fill(Named("only"), 200, 10'000);
  hoarders.PinAll(Named("only"), 200);
  const size_t pinned = hoarders.pins.size();
  EXPECT_FALSE(Set(Named("only"), 200, 10'000));
  EXPECT_EQ(hoarders.pins.size(), pinned);
  hoarders.can_copy = true;
  EXPECT_TRUE(Set(Named("only"), 200, 10'000));
}

TEST_F(Sharing, PinnedPagePastALoweredLimitWaitsQuietly) {
  Start({.memory = 8 * kMiB, .page_size = 64 << 10}, {{"only"}});
  cache::Cache& cache = Named("only").cache();
  Fill(Named("only"), 1900, 4000);
  cache::ItemHandle pin;
  cache.Get(cache.Now(), cache.Hash("1899"),
            [&](const cache::ItemView& item) { pin = item.Pin(); });
  ASSERT_TRUE(registry_->SetMemory(4 * kMiB).ok());
  maintenance_->RunOnce();
  const uint64_t moved = registry_->move_counts(Named("only")).out[MoveReason::kLimit];
  for (int i = 0; i < 5; ++i) maintenance_->RunOnce();
  EXPECT_EQ(registry_->pool_stats().used_pages, 64U);
  EXPECT_EQ(registry_->move_counts(Named("only")).out[MoveReason::kLimit], moved);
}

// A tenant's pages, of which a rival takes the first spare one just after it has been offered.
class OutrunDonor final : public cache::PageDonor {
 public:
  explicit OutrunDonor(Tenant& tenant)
      : tenant_(tenant), real_(tenant.cache().housekeeper().donor()) {}

  size_t pages() const override { return real_.pages(); }
  std::optional<cache::PageOffer> Offer(uint64_t except) override {
    const std::optional<cache::PageOffer> offer = real_.Offer(except);
    if (offer && offer->spare && !taken)
      taken = real_.Release(tenant_.cache().Now().now, offer->id, [] { return false; });
    return offer;
  }
  std::optional<cache::PageId> Release(cache::Tick now, cache::ClassId id,
                                       absl::FunctionRef<bool()> may_evict) override {
    return real_.Release(now, id, may_evict);
  }
  std::optional<cache::PageId> ReleaseOverdue(cache::Tick now, cache::ClassId id, double least,
                                              absl::FunctionRef<bool()> may_evict) override {
    return real_.ReleaseOverdue(now, id, least, may_evict);
  }

  std::optional<cache::PageId> taken;

 private:
  Tenant& tenant_;
  cache::PageDonor& real_;
};

TEST_F(Sharing, TheOldestItemsGoIfARivalGetsTheSparePage) {
  constexpr size_t kYoung = 100;
  constexpr size_t kOld = 80;
  // Either makes one page spare.
  constexpr size_t kYoungDeleted = 8;
  constexpr size_t kOldDeleted = 4;
  for (const bool young_has_spare : {false, true}) {
    for (const bool brokered : {false, true}) {
      SCOPED_TRACE(testing::Message() << young_has_spare << brokered);
      // So far from full that no item is due.
      Start({.memory = 4 * kMiB, .page_size = 64 << 10}, {{"only"}});
      Tenant& only = Named("only");
      cache::Cache& cache = only.cache();
      const auto store = [&](size_t key, size_t size) {
        cache.Store(cache.Now(), cache.Hash(std::to_string(key)),
                    {.value = std::string(size, 'v')});
      };
      for (size_t key = 1000; key < 1000 + kOld; ++key) store(key, 13'000);
      for (size_t key = 0; key < kYoung + kYoungDeleted; ++key) store(key, 8000);
      for (size_t i = 0; i < (young_has_spare ? kYoungDeleted : kOldDeleted); ++i) {
        const size_t key = young_has_spare ? kYoung + i : 1000 + i;
        cache.Delete(cache.Now(), cache.Hash(std::to_string(key)), {});
      }

      OutrunDonor donor(only);
      cache::PageSource alone(only.account().pool());
      cache::PageSource& source = brokered ? only.account() : alone;
      const std::optional<cache::PageId> page =
          source.ReclaimOverdue(cache.Now().now, 1, 0, donor, 0);
      ASSERT_TRUE(page && donor.taken);
      only.account().Give(*page);
      only.account().Give(*donor.taken);
      EXPECT_EQ(CountHits(only, kYoung), kYoung);
    }
  }
}

TEST_F(Sharing, MemoryFollowsANewSizeDuringItsFirstPass) {
  Start({.memory = 16 * kMiB, .page_size = 64 << 10}, {{"only"}});
  Tenant& only = Named("only");
  Fill(only, 100'000, 200);
  size_t hits = 0;
  for (int pass = 0; pass < 2; ++pass) {
    for (uint64_t key = 0; key < 25'000; ++key) hits += Read(only, 1'000'000 + key, 400);
  }
  EXPECT_GT(hits, 25'000 * 0.75);
}

TEST_F(Sharing, LoopFarBeyondItsClassTakesAnIdleTenantsMemory) {
  Start({.memory = 16 * kMiB}, {{"idle"}, {"loop"}});
  Fill(Named("idle"), 80'000, 200);
  CountHits(Named("idle"), 80'000);
  size_t hits = 0;
  for (int pass = 0; pass < 8; ++pass) {
    hits = 0;
    for (uint64_t key = 0; key < 10'000; ++key) hits += Read(Named("loop"), key, 1000);
  }
  EXPECT_EQ(hits, 10'000U);
}

TEST_F(Sharing, ScanGivesMemoryUpAndDoesNotGetItBack) {
  Start({.memory = 8 * kMiB}, {{"scan"}, {"reader"}});
  Tenant& scan = Named("scan");
  Tenant& reader = Named("reader");
  Fill(scan, 20'000, 500);
  for (uint64_t i = 0; i < 150'000; ++i) {
    Read(scan, 1'000'000 + i, 500);
    Read(reader, random_.Below(11'000), 500);
  }
  EXPECT_GT(CountHits(reader, 11'000), 11'000 * 0.97);
}

TEST_F(Sharing, WeightDecidesBetweenLikeTenantsAndThenPagesRest) {
  Start({.memory = 8 * kMiB}, {{"heavy", {.weight = 4}}, {"light"}});
  Tenant& heavy = Named("heavy");
  Tenant& light = Named("light");
  const bench::Zipf zipf(100'000, 0.8);
  const auto run = [&](int reads) {
    for (int i = 0; i < reads; ++i) {
      Read(heavy, zipf.Draw(random_), 500);
      Read(light, zipf.Draw(random_), 500);
    }
  };
  run(300'000);
  EXPECT_GT(heavy.held_bytes(), 2 * light.held_bytes());
  const uint64_t settled = PagesMoved();
  run(200'000);
  EXPECT_LT(PagesMoved() - settled, registry_->pool_stats().total_pages / 10);
}

TEST_F(Sharing, SizingCurveMatchesUniformReads) {
  Start({.memory = 8 * kMiB}, {{"only"}});
  Tenant& only = Named("only");
  for (int i = 0; i < 400'000; ++i) Read(only, random_.Below(40'000), 500);
  // With uniform reads any policy hits the share of the keys that it holds.
  const double held = static_cast<double>(only.cache().Stats().items) / 40'000;
  const std::vector<SizingPoint> curve = only.SizingCurve();
  ASSERT_EQ(curve.size(), 5U);
  for (const SizingPoint& point : curve) {
    EXPECT_NEAR(point.hit_ratio, std::min(1.0, held * point.factor), 0.03) << point.factor;
  }
}

TEST_F(Sharing, RemovedTenantsPagesReturnAndBadChangeChangesNothing) {
  Start({.memory = 8 * kMiB}, {{"stays"}, {"leaves"}});
  const std::shared_ptr<Tenant> leaves = registry_->Find("leaves");
  Fill(*leaves, 3000, 1000);
  const absl::Status status = registry_->Reconfigure(8 * kMiB, {{"stays", {.reserve = 9 * kMiB}}});
  EXPECT_EQ(status.message(), "the reserves add up to 9 MiB, above the memory (8 MiB)");
  EXPECT_EQ(CountHits(*leaves, 3000), 3000U);
  ASSERT_TRUE(registry_->Reconfigure(8 * kMiB, {{"stays"}}).ok());
  maintenance_->RunOnce();
  EXPECT_EQ(registry_->pool_stats().used_pages, 0U);
  EXPECT_FALSE(Set(*leaves, 1, 10));
}

TEST_F(Sharing, WithoutEvictionsAFullTenantStillOverwritesItsLongValues) {
  Start({.memory = 8 * kMiB, .evict = false},
        {{"limited", {.limit = kMiB}}, {"owner", {.reserve = 6 * kMiB}}, {"crowded"}});
  for (const char* name : {"limited", "crowded"}) {
    const size_t stored = Fill(Named(name), 500, 10'000);
    ASSERT_LT(stored, 500U);
    EXPECT_EQ(Fill(Named(name), stored, 10'000), stored);
  }
}

TEST_F(Sharing, ABusyNeighbourDoesNotMakeAShortPauseLookLikeTheEnd) {
  Start({.memory = 2 * kMiB}, {{"light"}, {"busy"}});
  Fill(Named("light"), 10, 100);
  for (int i = 0; i < 3; ++i) ASSERT_EQ(CountHits(Named("light"), 10), 10U);
  // Under four seconds.
  for (int i = 0; i < 190'000; ++i) Read(Named("busy"), random_.Below(8000), 500);
  EXPECT_EQ(CountHits(Named("light"), 10), 10U);
}

TEST_F(Sharing, ItemsThatAreReadOnceCanWaitForMostOfTheMemory) {
  for (const uint64_t delay : {3000, 6000}) {
    Start({.memory = 8 * kMiB}, {{"jobs"}});
    size_t hits = 0;
    for (uint64_t key = 0; key < 50'000 + delay; ++key) {
      Set(Named("jobs"), key, 1000);
      if (key >= delay) hits += Get(Named("jobs"), key - delay);
    }
    EXPECT_GT(hits, 50'000 * 0.98) << delay;
  }
}

TEST_F(Sharing, ASmallTenantThatIsSeldomReadKeepsItsItems) {
  Start({.memory = 16 * kMiB}, {{"small"}, {"busy"}});
  Fill(Named("small"), 500, 300);
  const bench::Zipf zipf(200'000, 0.9);
  for (int i = 0; i < 400'000; ++i) {
    Read(Named("busy"), zipf.Draw(random_), 1000);
    if (i % 1000 == 0) clock_.Advance(std::chrono::seconds(1));
  }
  EXPECT_EQ(CountHits(Named("small"), 500), 500U);
}

TEST_F(Sharing, ANewcomerThatOnlyWritesTakesPagesWithoutTheMaintainer) {
  Start({.memory = 16 * kMiB}, {{"new"}, {"busy"}});
  const bench::Zipf zipf(200'000, 0.9);
  for (int i = 0; i < 200'000; ++i) Read(Named("busy"), zipf.Draw(random_), 1000);
  cache::Cache& cache = Named("new").cache();
  const std::string value(1000, 'v');
  for (size_t key = 0; key < 5000; ++key) {
    cache.Store(cache.Now(), cache.Hash(std::to_string(key)), {.value = value});
  }
  EXPECT_EQ(CountHits(Named("new"), 5000), 5000U);
}

// Such a class hovers at the share that has the benefit of the doubt, so its offers are too good.
TEST_F(Sharing, ANewcomerTakesPagesFromItemsThatWereAllUsedOften) {
  constexpr size_t kNew = 2000;
  for (const size_t written : {17'000, 20'000, 24'000, 30'000}) {
    SCOPED_TRACE(written);
    Start({.memory = 16 * kMiB, .page_size = 64 << 10}, {{"old"}, {"new"}});
    for (size_t key = 0; key < written; ++key) {
      Set(Named("old"), key, 1000);
      Get(Named("old"), key);
      Get(Named("old"), key);
    }
    for (size_t key = 0; key < kNew; ++key) Set(Named("new"), key, 1000);
    EXPECT_EQ(CountHits(Named("new"), kNew), kNew);
  }
}

TEST_F(Sharing, SessionsInRegularUseOutlastAnImport) {
  Start({.memory = 16 * kMiB}, {{"only"}});
  Tenant& only = Named("only");
  Fill(only, 2500, 1000);
  uint64_t imported = 1'000'000;
  for (int step = 0; step < 2100; ++step) {
    for (int i = 0; i < (step < 1500 ? 10 : 100); ++i) Set(only, imported++, 1000);
    for (int i = 0; i < 20; ++i) Get(only, random_.Below(2500));
  }
  EXPECT_GE(CountHits(only, 2500), 2450U);
}

TEST_F(Sharing, ASmallTenantAtItsLimitFollowsAChangeOfSize) {
  Start({.memory = 1024 * kMiB}, {{"small", {.limit = 16 * kMiB}}});
  Fill(Named("small"), 100'000, 200);
  size_t hits = 0;
  for (size_t i = 0; i < 40'000; ++i) {
    const bool hit = Read(Named("small"), 1'000'000 + random_.Below(2500), 4000);
    hits += hit && i >= 30'000;
  }
  EXPECT_GE(hits, 9900U);
}

TEST_F(Sharing, ARenewalByAnyCommandTakesARefillOffTrial) {
  Start({.memory = 16 * kMiB}, {{"scan"}});
  for (uint64_t i = 0; i < 300'000; ++i) Read(Named("scan"), i % 60'000, 500);
  cache::Cache& cache = Named("scan").cache();
  using Kind = cache::FetchRequest::Kind;
  uint64_t key = 1'000'000;
  for (const Kind kind : {Kind::kTouch, Kind::kGetAndTouch, Kind::kGet}) {
    Read(Named("scan"), ++key, 500);
    cache::Segment segment{};
    for (const cache::FetchRequest request :
         {cache::FetchRequest{.kind = kind, .new_expiry = cache::kNever}, {.kind = Kind::kPeek}}) {
      ASSERT_TRUE(cache.Fetch(
          cache.Now(), cache.Hash(std::to_string(key)), request,
          [&](const cache::ItemView& item, const auto&) { segment = item.info().segment; }));
    }
    EXPECT_EQ(segment, cache::Segment::kWarm);
  }
}

TEST_F(Sharing, RefillsOnTrialOutlastTheirOwnPipeline) {
  Start({.memory = 16 * kMiB}, {{"scan"}, {"reader"}});
  for (uint64_t i = 0; i < 200'000; ++i) {
    Read(Named("scan"), 1'000'000 + i, 500);
    Read(Named("reader"), random_.Below(40'000), 500);
  }
  ASSERT_EQ(Named("scan").held_bytes(), kMiB);  // Its floor.
  ASSERT_EQ(CountHits(Named("scan"), 6000), 0U);
  cache::Cache& cache = Named("scan").cache();
  const std::string value(500, 'v');
  for (uint32_t key = 0; key < 6000; ++key) {
    cache.Store(cache.Now(), cache.Hash(std::to_string(key)),
                {.value = value, .pipelined_bytes = key * 540});
    if (key % 100 == 0) maintenance_->RunOnce();
  }
  EXPECT_EQ(CountHits(Named("scan"), 6000), 6000U);
}

TEST_F(Sharing, AmongManyTenantsANewcomerTakesEvenlyFromThoseAboveTheirReserves) {
  constexpr size_t kPage = 16 << 10;
  std::vector<TenantOptions> tenants{{"new", {.reserve = 320 * kPage}},
                                     {"guarded", {.reserve = 64 * kPage}}};
  for (int i = 0; i < 2000; ++i) tenants.push_back({std::to_string(i)});
  Start({.memory = (64 + 40 * 32) * kPage, .page_size = kPage}, tenants);
  Fill(Named("guarded"), 60, 15'000 / 2);
  for (int i = 0; i < 40; ++i) Fill(*registry_->Find(std::to_string(i)), 66, 7000);
  EXPECT_EQ(Fill(Named("new"), 600, 7000), 600U);
  EXPECT_EQ(CountHits(Named("new"), 600), 600U);
  EXPECT_EQ(CountHits(Named("guarded"), 60), 60U);
  for (int i = 0; i < 40; ++i)
    EXPECT_GE(registry_->Find(std::to_string(i))->held_bytes(), 20 * kPage);
}

}  // namespace

}  // namespace slabcached::tenants
