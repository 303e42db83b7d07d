// The segments, their marks, and ghosts.

#include <string>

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

TEST(Segments, HotTailGoesToWarmIfActiveAndElseToCold) {
  TestCache t(kMiB, 64 * kKiB);
  t.Fill(0, 100, kValue);
  t.Fill(100, 102, kValue);
  t.CountHits(100, 101);
  t.CountHits(100, 101);
  EXPECT_EQ(SegmentOf(t, NumberedKey(100)), Segment::kHot);
  t.Fill(200, 300, kValue);
  EXPECT_EQ(SegmentOf(t, NumberedKey(100)), Segment::kWarm);
  EXPECT_FALSE(t.Peek(NumberedKey(100))->active);
  EXPECT_EQ(SegmentOf(t, NumberedKey(101)), Segment::kCold);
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
