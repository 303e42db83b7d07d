// The segments, their marks, and ghosts.

#include <chrono>
#include <functional>
#include <string>
#include <vector>

#include "gtest/gtest.h"
#include "tests/cache/test_cache.h"

namespace slabcached::cache {

namespace {

// With ten-byte keys these fill a fixed class exactly, 5,952 to a mebibyte.
constexpr size_t kValue = 134;
constexpr size_t kCapacity = 16 * (64 * kKiB / 176);

Segment SegmentOf(TestCache& t, const std::string& key) {
  const std::optional<ItemInfo> info = t.Peek(key);
  EXPECT_TRUE(info) << key;
  return info.value_or(ItemInfo()).segment;
}

TEST(Segments, FirstReadMarksFetchedAndSecondActive) {
  TestCache t(kMiB, 64 * kKiB);
  t.Set("key", "value");
  EXPECT_FALSE(t.Peek("key")->fetched);
  t.Get("key");
  EXPECT_TRUE(t.Peek("key")->fetched);
  EXPECT_FALSE(t.Peek("key")->active);
  t.Get("key");
  EXPECT_TRUE(t.Peek("key")->active);
}

TEST(Segments, HotTailGoesToWarmIfActiveToColdIfReadOnceAndElseOut) {
  TestCache t(kMiB, 64 * kKiB);
  t.Fill(0, kCapacity, kValue);
  t.CountHits(0, 2);
  t.CountHits(0, 1);
  EXPECT_EQ(SegmentOf(t, NumberedKey(0)), Segment::kHot);
  t.Fill(kCapacity, kCapacity + 1, kValue);
  EXPECT_EQ(SegmentOf(t, NumberedKey(0)), Segment::kWarm);
  EXPECT_FALSE(t.Peek(NumberedKey(0))->active);
  EXPECT_EQ(SegmentOf(t, NumberedKey(1)), Segment::kCold);
  EXPECT_FALSE(t.Peek(NumberedKey(2)));
}

TEST(Segments, ShortTtlsEnterTemp) {
  TestCache t(kMiB, 64 * kKiB);
  t.Set("brief", "value", 60);
  t.Set("lasting", "value", 61);
  EXPECT_EQ(SegmentOf(t, "brief"), Segment::kTemp);
  EXPECT_EQ(SegmentOf(t, "lasting"), Segment::kHot);
}

TEST(Segments, FloodOfShortTtlsKeepsOtherItems) {
  TestCache t(kMiB, 64 * kKiB);
  t.Fill(0, kCapacity / 2, kValue);
  t.CountHits(0, kCapacity / 2);
  t.CountHits(0, kCapacity / 2);
  EXPECT_EQ(t.Fill(kCapacity, 5 * kCapacity, kValue, 30), 4 * kCapacity);
  EXPECT_EQ(t.CountHits(0, kCapacity / 2), kCapacity / 2);
}

TEST(Eviction, ScanDoesNotPushOutTheWorkingSet) {
  TestCache t(kMiB, 64 * kKiB);
  t.Fill(0, kCapacity / 2, kValue);
  t.CountHits(0, kCapacity / 2);
  t.CountHits(0, kCapacity / 2);
  t.Fill(kCapacity, 10 * kCapacity, kValue);
  EXPECT_EQ(t.CountHits(0, kCapacity / 2), kCapacity / 2);
}

TEST(Eviction, KeyThatReturnsGoesStraightToWarm) {
  TestCache t(kMiB, 64 * kKiB);
  t.Fill(0, kCapacity + 1, kValue);
  ASSERT_FALSE(t.Get(NumberedKey(0)));
  t.Fill(0, 1, kValue);
  EXPECT_EQ(SegmentOf(t, NumberedKey(0)), Segment::kWarm);
  EXPECT_EQ(t.cache.housekeeper().Report().classes[0].ghost_hits, 1U);
}

TEST(Eviction, KeyThatIsOnlyWrittenAgainEarnsNothing) {
  TestCache t(kMiB, 64 * kKiB);
  t.Fill(0, kCapacity + 1, kValue);
  t.Fill(0, 1, kValue);
  EXPECT_EQ(SegmentOf(t, NumberedKey(0)), Segment::kHot);
  EXPECT_EQ(t.cache.housekeeper().Report().classes[0].ghost_hits, 0U);
}

TEST(Eviction, OverwriteOfTheColdestItemIsNotEvictedNext) {
  TestCache t(kMiB, 64 * kKiB);
  t.Fill(0, kCapacity + 1, kValue);
  t.Fill(1, 2, kValue);
  t.Fill(2 * kCapacity, 2 * kCapacity + kCapacity / 2, kValue);
  EXPECT_TRUE(t.Get(NumberedKey(1)));
}

TEST(Eviction, EveryCommandThatFindsAnItemIsAUse) {
  TestCache t(kMiB, 64 * kKiB);
  Cache& cache = t.cache;
  const std::string value(kValue, '0');
  const auto store = [&](const StoreRequest& request) {
    return [&cache, request](Key key) { cache.Store(cache.Now(), key, request); };
  };
  const auto fetch = [&](FetchRequest::Kind kind) {
    return [&cache, kind](Key key) {
      cache.Fetch(cache.Now(), key, {.kind = kind, .new_expiry = kNever}, [](auto&, auto&) {});
    };
  };
  const std::vector<std::function<void(Key)>> uses = {
      store({.value = value}),
      store({.mode = StoreMode::kAdd, .value = value}),
      store({.mode = StoreMode::kReplace, .value = value}),
      store({.mode = StoreMode::kAppend, .value = ""}),
      store({.value = value, .if_cas = UINT64_MAX}),
      fetch(FetchRequest::Kind::kTouch),
      fetch(FetchRequest::Kind::kGetAndTouch),
      [&](Key key) { cache.Arithmetic(cache.Now(), key, {}); },
      [&](Key key) { cache.Delete(cache.Now(), key, {.invalidate = true}); }};
  t.Fill(0, uses.size() + 1, kValue);
  for (size_t round = 1; round < 20; ++round) {
    t.Fill(round * kCapacity, round * kCapacity + kCapacity / 2, kValue);
    for (size_t i = 0; i < uses.size(); ++i) uses[i](cache.Hash(NumberedKey(i)));
  }
  for (size_t i = 0; i < uses.size(); ++i) EXPECT_TRUE(t.Peek(NumberedKey(i))) << i;
  EXPECT_FALSE(t.Peek(NumberedKey(uses.size())));
}

TEST(Eviction, ItemsThatWereOncePopularGiveWayToNewOnes) {
  TestCache t(kMiB, 64 * kKiB);
  t.Fill(0, kCapacity, kValue);
  for (int i = 0; i < 3; ++i) t.CountHits(0, kCapacity);
  for (size_t at = kCapacity; at < 6 * kCapacity; at += kCapacity / 8) {
    t.clock.Advance(std::chrono::seconds(1));
    t.Fill(at, at + kCapacity / 8, kValue);
    if (at == kCapacity + 3 * (kCapacity / 8)) {
      EXPECT_EQ(t.CountHits(kCapacity, at), at - kCapacity);
    }
  }
  EXPECT_EQ(t.CountHits(0, kCapacity), 0U);
}

TEST(Eviction, ShortTtlsDoNotSqueezeOutLastingItems) {
  TestCache t(kMiB, 64 * kKiB);
  for (size_t i = 0; i < 2 * kCapacity; ++i) {
    t.Fill(i, i + 1, kValue);
    t.Fill(10 * kCapacity + i, 10 * kCapacity + i + 1, kValue, 50);
  }
  const size_t recent = kCapacity * 45 / 100;
  EXPECT_EQ(t.CountHits(2 * kCapacity - recent, 2 * kCapacity), recent);
  EXPECT_EQ(t.CountHits(12 * kCapacity - recent, 12 * kCapacity), recent);
}

TEST(Eviction, NewSizeTakesOlderItemsPagesRatherThanEvictItsOwn) {
  TestCache t(4 * kMiB, 64 * kKiB, {.largest_chunk = 4 * kKiB, .hash_seed = 1});
  t.Fill(0, 1000, 11'000);
  for (int round = 0; round < 4; ++round) {
    t.Fill(5000, 5340, 3000);
    EXPECT_EQ(t.CountHits(5000, 5340), 340U);
  }
}

TEST(Eviction, ItemInABorrowedChunkOutlastsItsBusyLender) {
  TestCache t(kMiB, 64 * kKiB);
  t.Fill(0, 1000, kValue);
  t.Set("lock", std::string(70, 'v'));
  ASSERT_EQ(t.Peek("lock")->class_id, t.Peek(NumberedKey(0))->class_id);
  t.Fill(1000, 10 * kCapacity, kValue);
  EXPECT_TRUE(t.Get("lock"));
}

TEST(Eviction, UnsegmentedIsOnePlainLru) {
  TestCache t(kMiB, 64 * kKiB, {.tuning = {.segmented = false}});
  t.Fill(0, kCapacity, kValue);
  t.CountHits(0, 10);
  t.Fill(kCapacity, kCapacity + 10, kValue);
  EXPECT_EQ(t.CountHits(10, 20), 0U);
  EXPECT_EQ(t.CountHits(0, kCapacity + 10), kCapacity);
  EXPECT_EQ(SegmentOf(t, NumberedKey(0)), Segment::kCold);
}

}  // namespace

}  // namespace slabcached::cache
