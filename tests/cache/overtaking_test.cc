// A write that lands while its item is being spilled or packed, when no lock is held, must win.

#include <functional>
#include <string>
#include <utility>

#include "cache/stubs.h"
#include "gtest/gtest.h"
#include "tests/cache/records.h"
#include "tests/cache/test_cache.h"

namespace slabcached::cache {
namespace {

// Overwrites the first key that it is given, and declines the rest.
struct OverwritingStore : FlashStore {
  explicit OverwritingStore(TestCache& owner) : test(owner) {}

  bool Takes(size_t) const override { return true; }
  bool Admits(const SpillOffer&) override { return overwritten.empty(); }
  std::optional<uint64_t> Write(const SpillOffer&, std::string_view key, uint64_t, std::string_view,
                                bool) override {
    overwritten = key;
    EXPECT_EQ(test.Set(overwritten, "new"), Outcome::kOk);
    return 1;
  }
  bool Inherits(Stub) override { return false; }
  void Count(Stub, size_t, int) override {}
  FlashStats Stats() const override { return {}; }

  TestCache& test;
  std::string overwritten;
};

TEST(Overtaking, AWriteWinsOverASpill) {
  TestCache test(kMiB, 64 * kKiB);
  OverwritingStore store(test);
  const Stubs stubs(test.cache, store);
  // So that stubs and the new value have a page.
  test.Fill(10'000, 10'001, 20);
  test.Fill(10'001, 10'002, 3);
  test.Fill(0, 300, 4000);
  ASSERT_FALSE(store.overwritten.empty());
  EXPECT_FALSE(stubs.Find(test.cache.Now(), test.cache.Hash(store.overwritten)));
  EXPECT_EQ(test.Get(store.overwritten), "new");
}

// Calls `hook` when a page must first be emptied.
struct HookedSource : PageSource {
  using PageSource::PageSource;

  std::optional<PageId> Reclaim(Tick now, ClassId id, bool last_resort, PageDonor& own) override {
    if (hook) std::exchange(hook, nullptr)();
    return PageSource::Reclaim(now, id, last_resort, own);
  }

  std::function<void()> hook;
};

TEST(Overtaking, AWriteWinsOverPacking) {
  constexpr size_t kKeys = 600;
  base::FakeClock clock;
  const std::unique_ptr<PagePool> pool = *PagePool::Create(kMiB, 64 * kKiB);
  HookedSource source(*pool);
  Cache cache({.hash_seed = 1}, source, clock);
  const auto store = [&](StoreMode mode, const std::string& value) {
    for (size_t i = 0; i < kKeys; ++i)
      cache.Store(cache.Now(), cache.Hash(NumberedKey(i)), {.mode = mode, .value = value});
  };
  store(StoreMode::kSet, std::string(2000, 'v'));
  clock.Advance(std::chrono::seconds(10));

  const std::string fresh = RandomBytes(1, 2000);
  source.hook = [&] { store(StoreMode::kReplace, fresh); };
  cache.housekeeper().PackAll(cache.Now().now, [] { return true; });
  ASSERT_FALSE(source.hook);
  size_t hits = 0;
  for (size_t i = 0; i < kKeys; ++i) {
    cache.Get(cache.Now(), cache.Hash(NumberedKey(i)), [&](const ItemView& item) {
      ++hits;
      EXPECT_TRUE(item.value().ToString() == fresh) << i;
    });
  }
  EXPECT_GT(hits, kKeys / 2);
}

}  // namespace
}  // namespace slabcached::cache
