#include <vector>

#include "gtest/gtest.h"
#include "tenants/rebalance_policy.h"

namespace slabcached::tenants {

namespace {

constexpr size_t kNoLimit = 1'000'000;

// A class that has been watched for long, whose last page and next page are worth `worth`.
ClassStanding Measured(size_t tenant, size_t pages, double worth) {
  return {.tenant = tenant,
          .pages = pages,
          .gain = worth,
          .loss = worth,
          .average = 10 * worth,
          .gain_is_fresh = true,
          .edge_exposure = 1e9,
          .evicting = true};
}

std::vector<TenantStanding> Unbounded(size_t tenants) {
  return std::vector<TenantStanding>(tenants, {.held = 100, .limit = kNoLimit});
}

size_t Pages(const std::vector<PlannedMove>& moves) {
  size_t pages = 0;
  for (const PlannedMove& move : moves) pages += move.pages;
  return pages;
}

TEST(Policy, MovesFromTheLowestLossToTheHighestGain) {
  const std::vector<PlannedMove> moves =
      PlanMoves(Unbounded(3), {Measured(0, 100, 2), Measured(1, 100, 1), Measured(2, 100, 3)});
  ASSERT_FALSE(moves.empty());
  EXPECT_EQ(moves[0].from, 1U);
  EXPECT_EQ(moves[0].to, 2U);
  EXPECT_EQ(moves[0].reason, MoveReason::kHits);
}

TEST(Policy, LeavesNearlyEqualClassesAlone) {
  EXPECT_TRUE(PlanMoves(Unbounded(2), {Measured(0, 100, 1), Measured(1, 100, 1.05)}).empty());
}

TEST(Policy, MovesMoreWhenTheDifferenceIsLarger) {
  const auto moved = [](double worth) {
    return Pages(PlanMoves(Unbounded(2), {Measured(0, 100, 1), Measured(1, 100, worth)}));
  };
  EXPECT_LT(moved(1.2), moved(2));
  EXPECT_LT(moved(2), moved(1000));
}

TEST(Policy, StopsAtReservesAndLimits) {
  const std::vector<ClassStanding> classes = {Measured(0, 100, 1), Measured(1, 100, 1000)};
  std::vector<TenantStanding> tenants = Unbounded(2);
  tenants[0].reserve = 97;
  EXPECT_EQ(Pages(PlanMoves(tenants, classes)), 3U);
  tenants[1].limit = 102;
  EXPECT_EQ(Pages(PlanMoves(tenants, classes)), 2U);
}

TEST(Policy, TenantAtItsLimitRearrangesItsOwnPagesUnlessAutomoveIsOff) {
  const std::vector<ClassStanding> classes = {Measured(0, 50, 1), Measured(0, 50, 10)};
  EXPECT_GT(Pages(PlanMoves({{.held = 100, .reserve = 100, .limit = 100}}, classes)), 0U);
  EXPECT_TRUE(PlanMoves({{.held = 100, .limit = 100, .automove = false}}, classes).empty());
}

TEST(Policy, WaitsForEvidenceAfterAMove) {
  std::vector<ClassStanding> classes = {Measured(0, 100, 1), Measured(1, 100, 2)};
  classes[1].gain_is_fresh = false;
  EXPECT_TRUE(PlanMoves(Unbounded(2), classes).empty());
  classes[1].gain_is_fresh = true;
  classes[0].edge_exposure = 0;
  EXPECT_TRUE(PlanMoves(Unbounded(2), classes).empty());
}

TEST(Policy, TakesALastPageOnlyIfItIsAbandoned) {
  std::vector<ClassStanding> classes = {Measured(0, 1, 0), Measured(1, 100, 5)};
  EXPECT_TRUE(PlanMoves(Unbounded(2), classes).empty());
  classes[0].abandoned = true;
  EXPECT_EQ(Pages(PlanMoves(Unbounded(2), classes)), 1U);
}

TEST(Policy, WritesAloneTakeOnlyFromItemsThatNobodyReads) {
  std::vector<ClassStanding> classes = {
      {.tenant = 0, .pages = 100}, {.tenant = 1, .pages = 100, .evicting = true, .turnover = 9}};
  EXPECT_TRUE(PlanMoves(Unbounded(2), classes).empty());
  classes[0].unread = true;
  const std::vector<PlannedMove> moves = PlanMoves(Unbounded(2), classes);
  ASSERT_EQ(moves.size(), 1U);
  EXPECT_EQ(moves[0].reason, MoveReason::kUnread);
}

}  // namespace

}  // namespace slabcached::tenants
