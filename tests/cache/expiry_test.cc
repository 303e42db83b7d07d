// Expiry, flushes and the crawler.

#include "cache/expiry.h"

#include <chrono>
#include <limits>

#include "gtest/gtest.h"
#include "tests/cache/test_cache.h"

namespace slabcached::cache {

namespace {

using std::chrono::hours;
using std::chrono::milliseconds;
using std::chrono::nanoseconds;
using std::chrono::seconds;

int64_t UnixTime(const TestCache& t) { return t.clock.Wall() / seconds(1); }

TEST(Expiry, IsNeverLateAndAtMostATenthOfASecondEarly) {
  TestCache t(kMiB, 64 * kKiB);
  for (int i = 0; i < 100; ++i) {
    t.clock.Advance(milliseconds(7));
    t.Set("key", "value", 1);
    EXPECT_EQ(RemainingSeconds(t.Peek("key")->expiry, t.cache.Now().now), 1);
    t.clock.Advance(milliseconds(900));
    EXPECT_TRUE(t.Get("key"));
    t.clock.Advance(milliseconds(100));
    EXPECT_FALSE(t.Get("key"));
  }
}

TEST(Expiry, AUnixTimeIsAsExactAfterTenYears) {
  TestCache t(kMiB, 64 * kKiB);
  t.clock.Advance(hours(24 * 365 * 10));
  for (int i = 0; i < 100; ++i) {
    t.clock.JumpWall(nanoseconds(7'000'300));
    const int64_t date = UnixTime(t) + 2;
    t.Set("key", "value", date);
    const Tick expiry = t.Peek("key")->expiry;
    EXPECT_EQ(ExpiryFromWall(ExpiryToWall(expiry, t.clock), t.clock), expiry);
    t.clock.Advance(seconds(date) - milliseconds(100) - t.clock.Wall());
    EXPECT_TRUE(t.Get("key"));
    t.clock.Advance(milliseconds(100));
    EXPECT_FALSE(t.Get("key"));
  }
}

TEST(Expiry, ReadsEveryKindOfExptime) {
  TestCache t(kMiB, 64 * kKiB);
  t.Set("negative", "value", -1);
  t.Set("past", "value", 2'592'001);
  t.Set("month", "value", 2'592'000);
  t.Set("absolute", "value", UnixTime(t) + 10);
  t.Set("distant", "value", std::numeric_limits<int64_t>::max());
  EXPECT_FALSE(t.Get("negative"));
  EXPECT_FALSE(t.Get("past"));
  t.clock.Advance(seconds(9));
  EXPECT_TRUE(t.Get("absolute"));
  t.clock.Advance(milliseconds(1250));
  EXPECT_FALSE(t.Get("absolute"));
  EXPECT_TRUE(t.Get("month"));
  EXPECT_TRUE(t.Get("distant"));
}

TEST(Expiry, WallClockJumpAffectsOnlyLaterAbsoluteTimes) {
  TestCache t(kMiB, 64 * kKiB);
  const int64_t soon = UnixTime(t) + 100;
  t.Set("relative", "value", 100);
  t.Set("earlier", "value", soon);
  t.clock.JumpWall(hours(1));
  t.Set("later", "value", soon);
  EXPECT_TRUE(t.Get("relative"));
  EXPECT_TRUE(t.Get("earlier"));
  EXPECT_FALSE(t.Get("later"));
}

TEST(Expiry, HoldsWhenTheAccessClockWraps) {
  TestCache t(kMiB, 64 * kKiB);
  t.clock.Advance(seconds((1 << 22) - 5));
  t.Set("key", "value", 100);
  t.clock.Advance(seconds(10));
  EXPECT_EQ(t.Peek("key")->idle_seconds, 10U);
  t.clock.Advance(seconds(91));
  EXPECT_FALSE(t.Get("key"));
}

TEST(Expiry, AtTheEndOfTheClockServesNothingLate) {
  TestCache t(kMiB, 64 * kKiB);
  t.clock.Advance(hours(24 * 365 * 18));
  t.Set("forever", "value");
  t.Set("brief", "value", 1);
  t.clock.Advance(seconds(2));
  EXPECT_TRUE(t.Get("forever"));
  EXPECT_FALSE(t.Get("brief"));
}

TEST(Flush, IsOrderedWithWritesAndNotByCasValue) {
  TestCache t(kMiB, 64 * kKiB);
  t.cache.Store(t.cache.Now(), t.cache.Hash("before"), {.new_cas = ~uint64_t{0}});
  t.cache.Flush(t.cache.Now());
  t.cache.Store(t.cache.Now(), t.cache.Hash("after"), {.new_cas = 1});
  EXPECT_FALSE(t.Get("before"));
  EXPECT_TRUE(t.Get("after"));
}

TEST(Flush, NeverWrapsAround) {
  TestCache t(kMiB, 64 * kKiB);
  t.cache.RaiseCasFloor(~uint64_t{0});
  t.Set("old", "value");
  for (int i = 0; i < 70'000; ++i) {
    t.cache.Flush(t.cache.Now());
    t.Set("new", "value");
  }
  EXPECT_FALSE(t.Get("old"));
  EXPECT_TRUE(t.Get("new"));
}

TEST(Crawler, ReturnsExpiredItemsPagesWithoutARead) {
  TestCache t(8 * kMiB, 64 * kKiB);
  t.Fill(0, 5000, 134);
  const size_t lasting_pages = t.pool->used_pages();
  t.Fill(5000, 15'000, 300, 100);
  EXPECT_EQ(t.Crawl().checked, 0U);
  t.clock.Advance(seconds(101));
  const Crawler::Work work = t.Crawl();
  EXPECT_EQ(work.freed, 10'000U);
  EXPECT_EQ(work.checked, 10'000U);
  t.Maintain();
  EXPECT_EQ(t.pool->used_pages(), lasting_pages);
}

TEST(Crawler, RunsFromTheRequestOnAndCountsOnlyRequestedWorkAsItsOwn) {
  TestCache t(kMiB, 64 * kKiB);
  t.Fill(0, 30, 100, 1);
  t.Fill(30, 50, 100, 3);
  t.clock.Advance(seconds(2));
  t.Crawl();
  t.clock.Advance(seconds(2));
  EXPECT_FALSE(t.cache.Stats().crawling);
  t.cache.RequestCrawl();
  EXPECT_TRUE(t.cache.Stats().crawling);
  t.Crawl();
  const CacheStats stats = t.cache.Stats();
  EXPECT_FALSE(stats.crawling);
  EXPECT_EQ(stats.class_events[ClassEvent::kReclaimed], 30U);
  EXPECT_EQ(stats.class_events[ClassEvent::kCrawlerReclaimed], 20U);
}

TEST(Crawler, FreesWhatADelayedFlushKilled) {
  TestCache t(kMiB, 64 * kKiB);
  t.Fill(0, 1000, 100);
  t.cache.Flush(t.cache.Now(), ExpiryAfter(t.cache.Now().now, 5));
  EXPECT_EQ(t.Crawl().freed, 0U);
  t.clock.Advance(seconds(6));
  EXPECT_EQ(t.Crawl().freed, 1000U);
}

TEST(Crawls, LeaveAPageDueWhileAPinKeepsAnExpiredAndFlushedItemOnIt) {
  TestCache test(kMiB, 64 * kKiB);
  test.Set("key", std::string(10'000, 'v'), 1);
  ItemHandle pin = test.Pin("key");
  test.clock.Advance(std::chrono::seconds(5));
  test.cache.Flush(test.cache.Now());
  EXPECT_EQ(test.Crawl().freed, 0U);
  test.cache.housekeeper().CheckInvariants();
  pin = {};
  EXPECT_EQ(test.Crawl().freed, 1U);
}

}  // namespace

}  // namespace slabcached::cache
