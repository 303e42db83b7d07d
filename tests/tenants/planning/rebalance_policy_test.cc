// Which pages move, and which classes get a floor.

#include "tenants/planning/rebalance_policy.h"

#include <vector>

#include "gtest/gtest.h"

namespace slabcached::tenants {

namespace {

constexpr size_t kNoLimit = 1'000'000;
constexpr size_t kMiB = 1 << 20;

// A class that is evicting items which are this overdue.
ClassStanding Evicting(size_t tenant, size_t pages, double overdue) {
  return {.tenant = tenant,
          .pages = pages,
          .evicted_pages = 10,
          .evicts_at = overdue,
          .gives_at = overdue};
}

ClassStanding Holding(size_t tenant, size_t pages, bool kept) {
  return {.tenant = tenant, .pages = pages, .used_bytes = pages * kMiB, .mostly_kept = kept};
}

std::vector<TenantStanding> Unbounded(size_t tenants) {
  return std::vector<TenantStanding>(tenants, {.held = 100, .limit = kNoLimit});
}

size_t Pages(const std::vector<PlannedMove>& moves) {
  size_t pages = 0;
  for (const PlannedMove& move : moves) pages += move.pages;
  return pages;
}

TEST(Moves, GoFromTheMostOverdueToTheLeast) {
  const std::vector<PlannedMove> moves =
      PlanMoves(Unbounded(3), {Evicting(0, 100, 1), Evicting(1, 100, 2), Evicting(2, 100, 0.5)});
  ASSERT_FALSE(moves.empty());
  EXPECT_EQ(moves[0].from, 1U);
  EXPECT_EQ(moves[0].to, 2U);
  EXPECT_GT(moves[0].least_overdue, 0.5);
}

TEST(Moves, GrowWithTheDifferenceAndStopWhenItIsSmall) {
  const auto pages = [](double overdue) {
    return Pages(PlanMoves(Unbounded(2), {Evicting(0, 100, 1), Evicting(1, 100, overdue)}));
  };
  EXPECT_EQ(pages(1.1), 0U);
  EXPECT_GT(pages(1.3), 0U);
  EXPECT_GT(pages(3), pages(1.3));
  EXPECT_EQ(pages(1000), 25U);
}

TEST(Moves, GoOnlyToAClassThatEvicts) {
  ClassStanding content = Evicting(0, 100, 0.1);
  content.evicted_pages = 0;
  EXPECT_EQ(Pages(PlanMoves(Unbounded(2), {content, Evicting(1, 100, 5)})), 0U);
}

TEST(Moves, RespectReservesLimitsAndFloors) {
  std::vector<ClassStanding> classes = {Evicting(0, 100, 0.1), Evicting(1, 100, 5)};
  std::vector<TenantStanding> tenants = Unbounded(2);
  tenants[1].reserve = 97;
  EXPECT_EQ(Pages(PlanMoves(tenants, classes)), 3U);
  tenants[0].limit = 102;
  EXPECT_EQ(Pages(PlanMoves(tenants, classes)), 2U);
  classes[1].floor_pages = 99;
  EXPECT_EQ(Pages(PlanMoves(tenants, classes)), 1U);
}

TEST(Moves, WithinATenantAtItsLimitNeedAutomove) {
  const std::vector<ClassStanding> classes = {Evicting(0, 50, 0.1), Evicting(0, 50, 5)};
  std::vector<TenantStanding> tenants = {{.held = 100, .reserve = 100, .limit = 100}};
  EXPECT_GT(Pages(PlanMoves(tenants, classes)), 0U);
  tenants[0].automove = false;
  EXPECT_EQ(Pages(PlanMoves(tenants, classes)), 0U);
}

TEST(Floors, GoToSmallTenantsAndToSmallClassesOfKeptItems) {
  std::vector<ClassStanding> classes = {Holding(0, 1, true), Holding(0, 1, false),
                                        Holding(0, 60, true), Holding(1, 1, false)};
  SetFloors(64, kMiB, std::vector(classes.size(), TenantStanding{.limit = 64}), classes);
  EXPECT_EQ(classes[0].floor_pages, 2U);
  EXPECT_EQ(classes[1].floor_pages, 0U);
  EXPECT_EQ(classes[2].floor_pages, 0U);
  EXPECT_EQ(classes[3].floor_pages, 2U);
}

TEST(Floors, HoldAnEighthOfThePoolAndATenantOfManyClassesCannotTakeAnothers) {
  std::vector<ClassStanding> classes(25, Holding(0, 2, true));
  classes.push_back(Holding(1, 2, true));
  SetFloors(64, kMiB, std::vector(classes.size(), TenantStanding{.limit = 64}), classes);
  size_t held = 0;
  for (const ClassStanding& each : classes) held += std::min(each.floor_pages, each.pages);
  EXPECT_EQ(held, 8U);
  EXPECT_EQ(classes.back().floor_pages, 2U);
}

}  // namespace

}  // namespace slabcached::tenants
