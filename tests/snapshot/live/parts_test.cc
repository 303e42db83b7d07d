// The parts that need no store.

#include "snapshot/live/disk_plan.h"
#include "snapshot/live/loader.h"
#include "snapshot/live/schedule.h"
#include "tests/snapshot/rig.h"

namespace slabcached::snapshot {
namespace {

using std::chrono::milliseconds;
using std::chrono::seconds;
using Numbers = std::vector<uint64_t>;

TEST(WriteBudgetTest, GivesEachItsShareAndWhatTheOtherLeaves) {
  base::FakeClock clock;
  WriteBudget budget(clock);
  const auto spend = [&](double save_share, bool behind, bool save) {
    budget.SetTerms({1000, save_share});
    std::pair<double, double> rates;
    for (int step = 0; step < 10'000; ++step) {
      clock.Advance(milliseconds(100));
      for (; behind && budget.LeftForWritingBehind() != 0; rates.first += 0.01) {
        budget.ChargeWritingBehind(10);
      }
      for (; save && budget.SaveMayGoOn(); rates.second += 0.01) budget.ChargeSave(10);
    }
    EXPECT_LT(rates.first + rates.second, 1000);
    return rates;
  };
  EXPECT_GT(spend(0.25, true, false).first, 950);
  EXPECT_GT(spend(0.25, false, true).second, 950);
  const auto [behind, save] = spend(0.25, true, true);
  EXPECT_NEAR(behind, 3 * save, 20);
  EXPECT_EQ(spend(1, true, false).first, 0);
}

TEST(DiskPlanTest, WritingBehindStopsAtTwiceTheSizeThatCallsForCompaction) {
  EXPECT_EQ(DefaultWriteBudget(64 * kMiB), 4 * kMiB);
  EXPECT_EQ(DefaultWriteBudget(18'000 * kMiB), 10 * kMiB);
  const uint64_t size = CompactionSize(64 * kMiB, 64 * kMiB);
  EXPECT_EQ(size, 128 * kMiB);
  EXPECT_EQ(SaveShare(size, size), 0.25);
  EXPECT_EQ(SaveShare(2 * size, size), 1);
}

TEST(DiskPlanTest, RewritesDoNotMakeASnapshotUseless) {
  const SnapshotSummary published{.items = 100, .behind_items = 5000};
  EXPECT_FALSE(ShouldGiveWay(published, 90, {.progress = {}, .items = 100}));
  EXPECT_TRUE(ShouldGiveWay(published, 10, {.progress = {}, .items = 100}));
}

TEST(DividePagesTest, KeepsProportionsWithinBounds) {
  EXPECT_EQ(DividePages(40, {{60, 0, 100}, {20, 0, 100}}), (Numbers{30, 10}));
  EXPECT_EQ(DividePages(40, {{60, 0, 100}, {20, 25, 100}}), (Numbers{15, 25}));
  EXPECT_EQ(DividePages(40, {{60, 0, 5}, {20, 0, 100}}), (Numbers{5, 35}));
  EXPECT_EQ(DividePages(40, {{0, 0, 5}, {0, 0, 7}}), (Numbers{5, 7}));
  EXPECT_EQ(DividePages(0, {{9, 0, 5}, {9, 0, 7}}), (Numbers{0, 0}));
}

TEST(ScheduleTest, SavesOnTheIntervalAndOtherwiseOnlyAfterARest) {
  const SaveHistory last{.ended_at = seconds(100), .took = seconds(3)};
  EXPECT_FALSE(IsSaveDue(seconds(159), seconds(60), last, Need::kNone));
  EXPECT_TRUE(IsSaveDue(seconds(160), seconds(60), last, Need::kNone));
  EXPECT_FALSE(IsSaveDue(seconds(9999), seconds(0), last, Need::kNone));
  EXPECT_FALSE(IsSaveDue(seconds(111), seconds(0), last, Need::kCompaction));
  EXPECT_TRUE(IsSaveDue(seconds(112), seconds(0), last, Need::kCompaction));
  EXPECT_FALSE(IsSaveDue(seconds(129), seconds(0), last, Need::kRepair));
  EXPECT_TRUE(IsSaveDue(seconds(130), seconds(0), last, Need::kRepair));
}

TEST(ScheduleTest, WritesTheJournalSoonerUnderLoad) {
  EXPECT_EQ(NextJournalWait(milliseconds(25), 0), milliseconds(250));
  EXPECT_LT(NextJournalWait(milliseconds(250), 1'000'000), milliseconds(50));
}

}  // namespace
}  // namespace slabcached::snapshot
