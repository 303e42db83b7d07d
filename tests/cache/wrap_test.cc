// Counters and clocks at the ends of their ranges. See also expiry_test.cc.

#include <chrono>
#include <cstdint>
#include <limits>
#include <string>
#include <vector>

#include "cache/expiry.h"
#include "cache/memory/item.h"
#include "gtest/gtest.h"
#include "tests/cache/test_cache.h"

namespace slabcached::cache {

namespace {

using std::chrono::hours;
using std::chrono::seconds;

constexpr hours kYear(24 * 365);

TEST(Wrap, RefusedPinsLeaveTheCountWhole) {
  TestCache t(kMiB, 64 * kKiB);
  const std::string value(4000, 'a');
  t.Set("key", value);
  std::vector<ItemHandle> handles(3 * (size_t{Item::kMaxPins} + 1));
  for (ItemHandle& handle : handles) handle = t.Pin("key");
  EXPECT_EQ(t.Get("key"), value);
  handles.resize(1);
  // A count that had wrapped would now let the chunk be used again.
  t.cache.Delete(t.cache.Now(), t.cache.Hash("key"));
  t.Fill(0, 1000, 3993);
  EXPECT_EQ(handles[0].value().ToString(), value);
}

TEST(Wrap, FlushesAndCasValuesStayInOrderPast32Bits) {
  TestCache t(kMiB, 64 * kKiB);
  t.Set("first", "value");
  t.cache.RaiseCasFloor((uint64_t{1} << 32) - 1024);
  uint64_t cas = 0;
  for (int i = 0; i < 2048; ++i) {
    t.cache.Flush(t.cache.Now());
    ASSERT_FALSE(t.Get("key"));
    t.Set("key", std::to_string(i));
    ASSERT_EQ(t.Get("key"), std::to_string(i));
    ASSERT_GT(t.Peek("key")->cas, cas);
    cas = t.Peek("key")->cas;
  }
  EXPECT_GT(cas, uint64_t{1} << 32);
  EXPECT_FALSE(t.Get("first"));
}

TEST(Wrap, ExpiryAndDelayedFlushesHoldAsTicksPassEachPowerOfTwo) {
  // Among these, milliseconds pass 32 bits, the last access wraps, and ticks pass 31 bits.
  for (const seconds edge : {seconds(1 << 13), seconds(4'294'967), seconds(1 << 22),
                             seconds(1 << 23), seconds((int64_t{1} << 31) / kTicksPerSecond)}) {
    SCOPED_TRACE(edge.count());
    TestCache t(kMiB, 64 * kKiB);
    t.Set("ancient", "value");
    t.clock.Advance(edge - seconds(5));
    t.Fill(0, 100, 10, 10);
    t.Fill(100, 200, 10, 100);
    t.cache.Flush(t.cache.Now(), ExpiryAfter(t.cache.Now().now, 20));
    t.clock.Advance(seconds(9));
    t.Maintain();
    EXPECT_EQ(t.CountHits(0, 200), 200U);
    t.clock.Advance(seconds(2));
    t.Crawl();
    EXPECT_EQ(t.CountHits(0, 100), 0U);
    EXPECT_EQ(t.CountHits(100, 200), 100U);
    EXPECT_EQ(t.Get("ancient"), "value");
    t.clock.Advance(seconds(10));
    EXPECT_EQ(t.CountHits(0, 200), 0U);
    EXPECT_FALSE(t.Get("ancient"));
  }
}

TEST(Wrap, AFullCacheTakesWritesAfterAWholeTurnOfTheAccessClock) {
  TestCache t(kMiB, 64 * kKiB);
  t.Fill(0, 10'000, 200);
  t.clock.Advance(seconds((1 << 22) - 1));
  t.Maintain();
  for (size_t i = 10'000; i < 20'000; ++i) {
    ASSERT_EQ(t.Fill(i, i + 1, 200), 1U);
    ASSERT_EQ(t.Get(NumberedKey(i)), std::string(200, 'v'));
  }
}

TEST(Wrap, AbsoluteTimesPass2038And2106) {
  for (const int64_t edge : {int64_t{std::numeric_limits<int32_t>::max()},
                             int64_t{std::numeric_limits<uint32_t>::max()}}) {
    TestCache t(kMiB, 64 * kKiB);
    t.clock.JumpWall(seconds(edge - 5) - t.clock.Wall());
    t.Set("key", "value", edge + 5);
    t.clock.Advance(seconds(9));
    EXPECT_EQ(t.Get("key"), "value");
    t.clock.Advance(seconds(2));
    EXPECT_FALSE(t.Get("key"));
  }
}

TEST(WallClock, GoingBackRevivesNothingAndDelaysNothing) {
  // The longer jump ends before 1970.
  for (const hours jump : {hours(1), 100 * kYear}) {
    TestCache t(kMiB, 64 * kKiB);
    const int64_t now = t.clock.Wall() / seconds(1);
    t.Set("expired", "value", now + 1);
    t.Set("absolute", "value", now + 10);
    t.Set("forever", "value");
    t.cache.Flush(t.cache.Now(), ExpiryFromExptime(now + 20, t.cache.Now().now, t.clock));
    t.clock.Advance(seconds(2));
    t.clock.JumpWall(-jump);
    t.Set("relative", "value", 8);
    EXPECT_FALSE(t.Get("expired"));
    EXPECT_EQ(t.Get("absolute"), "value");
    EXPECT_EQ(t.Get("relative"), "value");
    t.clock.Advance(seconds(9));
    EXPECT_FALSE(t.Get("absolute"));
    EXPECT_FALSE(t.Get("relative"));
    EXPECT_EQ(t.Get("forever"), "value");
    t.clock.Advance(seconds(10));
    EXPECT_FALSE(t.Get("forever"));
  }
}

}  // namespace

}  // namespace slabcached::cache
