// What compression does for tenants, with the maintenance run by hand on a fake clock.

#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "cache/housekeeper.h"
#include "gtest/gtest.h"
#include "tenants/maintenance.h"
#include "tenants/packing_rota.h"
#include "tenants/registry.h"
#include "tests/cache/records.h"

namespace slabcached::tenants {

namespace {

using cache::Record;

constexpr uint64_t kMiB = 1 << 20;
constexpr size_t kSize = 1000;
// How many values of that size 4 MiB holds plain.
constexpr size_t kPlainItems = 4 * kMiB / 1096;

class Compression : public testing::Test {
 protected:
  using Values = std::function<std::string(uint64_t)>;

  static Values Kind(uint64_t kind, size_t size = kSize) {
    return [=](uint64_t number) { return Record(kind, number, size); };
  }

  void Start(RegistryOptions options = {.memory = 4 * kMiB},
             std::vector<TenantOptions> tenants = {{"a"}}) {
    for (TenantOptions& tenant : tenants) tenant.cache.hash_seed = 1;
    registry_ = *Registry::Create(options, tenants, clock_);
    maintenance_.emplace(*registry_);
    Use(tenants.front().name);
  }
  void TearDown() override {
    for (const auto& tenant : registry_->List()) tenant->cache().housekeeper().CheckInvariants();
  }
  void Use(const std::string& name) { cache_ = &registry_->Find(name)->cache(); }

  void Pass(std::chrono::milliseconds time) {
    clock_.Advance(time);
    if (maintenance_) maintenance_->RunOnce();
  }
  cache::Result Store(const std::string& key, const cache::StoreRequest& request) {
    return cache_->Store(cache_->Now(), cache_->Hash(key), request);
  }
  void Write(uint64_t begin, uint64_t end, const Values& values) {
    for (uint64_t number = begin; number < end; ++number) {
      Store(std::to_string(number), {.value = values(number), .flags = 7});
      if (number % 32 == 0) Pass(std::chrono::milliseconds(10));
    }
  }
  std::optional<std::string> Get(const std::string& key) {
    std::optional<std::string> value;
    cache_->Get(cache_->Now(), cache_->Hash(key),
                [&](const cache::ItemView& item) { value = item.value().ToString(); });
    return value;
  }
  size_t CountHits(uint64_t begin, uint64_t end, const Values& values) {
    size_t hits = 0;
    for (uint64_t number = begin; number < end; ++number) {
      const std::optional<std::string> value = Get(std::to_string(number));
      EXPECT_TRUE(!value || *value == values(number)) << number;
      hits += value.has_value();
    }
    return hits;
  }
  void Peek(const std::string& key, cache::ItemVisitor visit) {
    ASSERT_TRUE(cache_->Fetch(cache_->Now(), cache_->Hash(key),
                              {.kind = cache::FetchRequest::Kind::kPeek},
                              [&](const cache::ItemView& item, const auto&) { visit(item); }));
  }
  bool IsPacked(const std::string& key) {
    bool packed = false;
    Peek(key, [&](const cache::ItemView& item) { packed = item.packed() != nullptr; });
    return packed;
  }
  std::weak_ptr<const cache::Dictionary> DictionaryOf(const std::string& key) {
    std::weak_ptr<const cache::Dictionary> dictionary;
    Peek(key, [&](const cache::ItemView& item) {
      if (item.packed() != nullptr) dictionary = item.packed()->dictionary;
    });
    return dictionary;
  }
  cache::CompressionStats Stats() const { return cache_->Stats().compression; }

  base::FakeClock clock_;
  std::unique_ptr<Registry> registry_;
  std::optional<Maintenance> maintenance_;
  cache::Cache* cache_ = nullptr;
};

TEST_F(Compression, StartsOnlyWhenMemoryIsShortAndThenHoldsSeveralTimesAsMuch) {
  Start();
  Write(0, kPlainItems * 3 / 4, Kind(1));
  EXPECT_EQ(Stats().trainings + Stats().packs, 0U);
  Write(kPlainItems * 3 / 4, 3 * kPlainItems, Kind(1));
  EXPECT_EQ(CountHits(0, 3 * kPlainItems, Kind(1)), 3 * kPlainItems);
  EXPECT_GT(cache_->Stats().compression_ratio(), 3);
  EXPECT_EQ(Stats().dictionaries, 1U);
  EXPECT_EQ(cache_->Stats().pages * registry_->pool_stats().page_size,
            registry_->Find("a")->held_bytes());
}

TEST_F(Compression, EvictsTheOldestOnceAllIsPacked) {
  Start();
  Write(0, 20 * kPlainItems, Kind(1));
  EXPECT_EQ(CountHits(17 * kPlainItems, 20 * kPlainItems, Kind(1)), 3 * kPlainItems);
}

TEST_F(Compression, LeavesAloneWhatDoesNotGainAndStopsWhenValuesTurnSo) {
  Start();
  const Values noise = [](uint64_t number) { return cache::RandomBytes(number, kSize); };
  Write(0, 2 * kPlainItems, noise);
  EXPECT_EQ(Stats().trainings + Stats().packs, 0U);
  Write(100'000, 100'000 + 12 * kPlainItems, Kind(1));
  EXPECT_GT(Stats().items, 2 * kPlainItems);
  Write(200'000, 200'000 + 3 * kPlainItems, noise);
  const uint64_t packs = Stats().packs;
  Write(300'000, 300'000 + 3 * kPlainItems, noise);
  EXPECT_EQ(Stats().packs, packs);
  EXPECT_GT(CountHits(300'000, 300'000 + 3 * kPlainItems, noise), kPlainItems * 3 / 4);
}

TEST_F(Compression, IsOffWithoutEvictions) {
  Start({.memory = 4 * kMiB, .evict = false});
  Write(0, 2 * kPlainItems, Kind(1));
  EXPECT_EQ(Stats().packs, 0U);
}

TEST_F(Compression, CommandsAndObserversSeeNoChangeOfForm) {
  struct Counter : cache::ChangeObserver {
    void OnChange(cache::Caller, std::string_view) override { ++changes; }
    void OnFlush(cache::Caller, cache::Tick) override {}
    size_t changes = 0;
  } counter;
  Start({.memory = 4 * kMiB}, {{"a", {}, {.max_value_size = kSize + 8}}});
  const std::string value = Record(1, 0, kSize);
  const cache::Result stored = Store("k", {.value = value, .flags = 3, .expiry = 99'999});
  size_t size = 0;
  Peek("k", [&](const cache::ItemView& item) { size = item.stored_size(); });
  cache_->SetChangeObserver(&counter);
  Write(0, 2 * kPlainItems, Kind(1));
  cache_->SetChangeObserver(nullptr);
  EXPECT_EQ(counter.changes, 2 * kPlainItems);
  ASSERT_TRUE(IsPacked("k"));
  Peek("k", [&](const cache::ItemView& item) {
    const cache::ItemInfo& info = item.info();
    EXPECT_EQ(std::tuple(info.cas, info.flags, info.size, info.expiry, item.stored_size()),
              std::tuple(stored.cas, 3U, kSize, 99'999U, size));
  });
  EXPECT_EQ(cache_->Arithmetic(cache_->Now(), cache_->Hash("k"), {}).outcome,
            cache::Outcome::kNotNumeric);
  using Mode = cache::StoreMode;
  EXPECT_EQ(Store("k", {.mode = Mode::kAppend, .value = "123456789"}).outcome,
            cache::Outcome::kTooLarge);
  EXPECT_TRUE(Store("k", {.mode = Mode::kPrepend, .value = "1234", .if_cas = stored.cas}).ok());
  EXPECT_EQ(Get("k"), "1234" + value);
}

TEST_F(Compression, AnItemThatIsReadOftenIsPlainUntilItGoesColdAgain) {
  Start();
  Write(0, 2 * kPlainItems, Kind(1));
  ASSERT_TRUE(IsPacked("5"));
  for (uint64_t round = 0; round < 20; ++round) {
    for (int i = 0; i < 100; ++i) Get("5");
    Write(100'000 + round * 200, 100'200 + round * 200, Kind(1));
  }
  EXPECT_FALSE(IsPacked("5"));
  Pass(std::chrono::seconds(3));
  Write(200'000, 200'000 + 2 * kPlainItems, Kind(1));
  EXPECT_TRUE(IsPacked("5"));
}

TEST_F(Compression, RetrainsWhenValuesDriftAndFreesADictionaryWithItsLastItem) {
  Start();
  Write(0, 3 * kPlainItems, Kind(1));
  const auto first = DictionaryOf("0");
  ASSERT_FALSE(first.expired());
  Write(100'000, 100'000 + 16 * kPlainItems, Kind(2));
  EXPECT_TRUE(first.expired());
  EXPECT_GT(cache_->Stats().compression_ratio(), 3);
}

TEST_F(Compression, ServesSeveralKindsBesideNoise) {
  Start({.memory = 16 * kMiB});
  const Values mixed = [](uint64_t number) {
    return number % 8 == 0   ? cache::RandomBytes(number, 500)
           : number % 8 == 1 ? Record(1, number, 5000)
           : number % 8 == 2 ? Record(2, number, kSize)
                             : Record(3, number, 200);
  };
  Write(0, 40'000, mixed);
  EXPECT_EQ(CountHits(0, 40'000, mixed), 40'000U);
  EXPECT_FALSE(IsPacked("20000"));
  EXPECT_TRUE(IsPacked("20001") && IsPacked("20002") && IsPacked("20003"));
}

TEST_F(Compression, ADictionaryServesOneTenantAndGoesWithAFlushOrItsTenant) {
  const std::vector<TenantOptions> tenants{{"a", {.limit = 4 * kMiB}}, {"b", {.limit = 4 * kMiB}}};
  Start({.memory = 8 * kMiB}, tenants);
  cache_->SetTuning({.crawler = false});
  Write(0, 2 * kPlainItems, Kind(1));
  const auto of_a = DictionaryOf("0");
  Use("b");
  Write(0, 2 * kPlainItems, Kind(1));
  const auto of_b = DictionaryOf("0");
  ASSERT_FALSE(of_a.expired() || of_b.expired());
  EXPECT_NE(of_a.lock(), of_b.lock());

  Use("a");
  cache_->Flush(cache_->Now());
  Pass(std::chrono::milliseconds(100));
  EXPECT_TRUE(of_a.expired());
  EXPECT_FALSE(of_b.expired());
  Write(0, 3 * kPlainItems, Kind(2));
  EXPECT_EQ(CountHits(2 * kPlainItems, 3 * kPlainItems, Kind(2)), kPlainItems);

  ASSERT_TRUE(registry_->Reconfigure(8 * kMiB, {tenants[0]}).ok());
  for (int i = 0; i < 2; ++i) Pass(std::chrono::milliseconds(100));
  EXPECT_TRUE(of_b.expired());
  EXPECT_EQ(registry_->pool_stats().used_pages, cache_->Stats().pages);
}

TEST_F(Compression, ADictionaryIsNotTakenUpAgainJustAfterAFlush) {
  Start();
  Write(0, 2 * kPlainItems, Kind(1));
  const auto dictionary = DictionaryOf("0");
  ASSERT_FALSE(dictionary.expired());
  maintenance_.reset();
  PackingRota rota(registry_->broker(), clock_);
  rota.Round(std::chrono::seconds(1), [] { return true; });
  cache_->Flush(cache_->Now());
  for (uint64_t number = 0; number < kPlainItems; ++number)
    Store(std::to_string(number), {.value = Kind(1)(number)});
  rota.Round(std::chrono::seconds(1), [] { return true; });
  EXPECT_TRUE(dictionary.expired());
}

TEST_F(Compression, ATenantCutToOnePageCanStillStore) {
  Start();
  Write(0, 2 * kPlainItems, Kind(1));
  ASSERT_TRUE(registry_->Reconfigure(4 * kMiB, {{"a", {.limit = 1}}}).ok());
  Pass(std::chrono::milliseconds(100));
  EXPECT_TRUE(Store("k", {.value = "v"}).ok());
}

TEST_F(Compression, SmallTenantsGetNoDictionary) {
  std::vector<TenantOptions> tenants;
  tenants.reserve(16);
  for (int i = 0; i < 16; ++i) tenants.push_back({std::to_string(i), {.limit = kMiB / 4}});
  Start({.memory = 4 * kMiB}, tenants);
  Write(0, kPlainItems, Kind(1, 8000));
  EXPECT_EQ(Stats().trainings, 0U);
  EXPECT_GT(Stats().items, 0U);  // Long records repeat themselves.
}

TEST_F(Compression, SwitchedOffItLosesNothingAndUnpacksWhereThereIsRoom) {
  Start();
  Write(0, 2 * kPlainItems, Kind(1));
  cache_->SetTuning({.compression = false});
  const uint64_t packs = Stats().packs;
  Pass(std::chrono::seconds(1));
  EXPECT_EQ(CountHits(0, 2 * kPlainItems, Kind(1)), 2 * kPlainItems);
  ASSERT_TRUE(registry_->SetMemory(16 * kMiB).ok());
  for (int i = 0; i < 3; ++i) Pass(std::chrono::seconds(11));
  EXPECT_EQ(Stats().items + Stats().dictionaries, 0U);
  EXPECT_EQ(Stats().packs, packs);
  EXPECT_EQ(CountHits(0, 2 * kPlainItems, Kind(1)), 2 * kPlainItems);
}

// In memcached each of these has a class to itself, which a flood of another size never touches.
TEST_F(Compression, AFewItemsOutlastAFloodThatPacksIntoTheirClassOrTheirOwnIntoIts) {
  Start({.memory = 8 * kMiB});
  const Values locks = [](uint64_t number) {
    return cache::RandomBytes(number, 60 + number % 5 * 40);
  };
  Write(0, 200, locks);
  Write(200, 250, Kind(1, 1500));
  // Each is read soon after it is written, so that the flood is never put on trial.
  for (uint64_t number = 1000; number < 1000 + 40 * kPlainItems; number += 100) {
    Write(number, number + 100, Kind(1));
    CountHits(number, number + 10, Kind(1));
  }
  EXPECT_GT(Stats().items, 4 * kPlainItems);
  EXPECT_EQ(CountHits(0, 200, locks), 200U);
  EXPECT_EQ(CountHits(200, 250, Kind(1, 1500)), 50U);
}

TEST_F(Compression, ARoundGivesEveryTenantWithWorkOneTurn) {
  Start({.memory = 8 * kMiB}, {{"a", {.limit = 4 * kMiB}}, {"b", {.limit = 4 * kMiB}}});
  maintenance_.reset();
  for (const char* name : {"a", "b"}) {
    Use(name);
    Write(0, kPlainItems, Kind(1));
  }
  PackingRota rota(registry_->broker(), clock_);
  int turns = 0;
  // Each trains in its first turn, however short.
  EXPECT_TRUE(rota.Round(std::chrono::nanoseconds(1), [&] { return ++turns != 0; }));
  EXPECT_EQ(turns, 2);
  for (const char* name : {"a", "b"}) {
    Use(name);
    EXPECT_EQ(Stats().trainings, 1U);
    EXPECT_EQ(Stats().packs, 0U);
  }
}

}  // namespace

}  // namespace slabcached::tenants
