// The parts that need no store.

#include <numeric>

#include "bench/random.h"
#include "snapshot/live/loader.h"
#include "snapshot/live/recent_hashes.h"
#include "snapshot/live/schedule.h"
#include "tests/snapshot/rig.h"

namespace slabcached::snapshot {
namespace {

using std::chrono::milliseconds;
using std::chrono::seconds;
using Numbers = std::vector<uint64_t>;

Numbers Hashes(size_t count) {
  Numbers hashes(count);
  for (size_t i = 0; i < count; ++i) hashes[i] = bench::Mix(i + 1);
  return hashes;
}

TEST(RecentHashesTest, PassesEveryNewHashAndFewRepeats) {
  Numbers hashes = Hashes(20'000);
  hashes.push_back(0);
  RecentHashes recent(kMiB);
  const auto filter = [&] {
    Numbers fresh;
    for (const uint64_t& hash : hashes) recent.Filter({&hash, 1}, fresh);
    return fresh;
  };
  EXPECT_TRUE(filter() == hashes);
  EXPECT_LT(filter().size(), hashes.size() / 20);
  recent.Clear();
  EXPECT_TRUE(filter() == hashes);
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
  EXPECT_FALSE(IsSaveDue(seconds(111), seconds(0), last, Need::kLongJournal));
  EXPECT_TRUE(IsSaveDue(seconds(112), seconds(0), last, Need::kLongJournal));
  EXPECT_FALSE(IsSaveDue(seconds(129), seconds(0), last, Need::kLostSnapshot));
  EXPECT_TRUE(IsSaveDue(seconds(130), seconds(0), last, Need::kLostSnapshot));
}

TEST(ScheduleTest, WritesTheJournalSoonerUnderLoad) {
  EXPECT_EQ(NextJournalWait(milliseconds(25), 0), milliseconds(250));
  EXPECT_LT(NextJournalWait(milliseconds(250), 1'000'000), milliseconds(50));
}

}  // namespace
}  // namespace slabcached::snapshot
