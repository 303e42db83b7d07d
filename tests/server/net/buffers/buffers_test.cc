#include <array>
#include <chrono>
#include <string>

#include "gtest/gtest.h"
#include "server/net/buffers/buffer_budget.h"
#include "server/net/buffers/buffer_pool.h"
#include "server/net/buffers/input_buffer.h"
#include "server/net/interface/reply_buffer.h"
#include "tests/server/net/fixture.h"

namespace slabcached::net {
namespace {

TEST(ReplyBufferTest, AddsOnlyWhatIsCommitted) {
  ReplyBuffer out;
  out.set_limit(4);
  *out.Reserve(100) = 'x';
  char* room = out.Reserve(100);
  *room = 'a';
  out.Commit(room + 1);
  EXPECT_FALSE(out.full());
  out.Append("bcd");
  EXPECT_TRUE(out.full());
  EXPECT_EQ(out.TakeAll(), "abcd");
  EXPECT_TRUE(out.empty());
}

TEST(ReplyBufferTest, GivesPinnedAndChainedValuesInOrderAtAnyPace) {
  TestCache cache;
  cache.Set("small", "tiny");
  cache.Set("large", Pattern(10'000));
  cache.Set("chained", Pattern(900'000, 5));
  const std::string expected =
      Pattern(10'000) + "<tiny>" + Pattern(900'000, 5) + Pattern(10'000) + "end";
  for (const size_t pace : {7, 9'999, 10'000, 10'006, 1'000'000}) {
    ReplyBuffer out;
    cache.AppendValue("large", out);
    out.Append("<");
    cache.AppendValue("small", out);
    out.Append(">");
    cache.AppendValue("chained", out);
    cache.AppendValue("large", out);
    out.Append("end");
    EXPECT_EQ(out.pinned_bytes(), 920'000U);
    EXPECT_LT(out.footprint(), 4096U);

    std::string sent;
    std::array<std::string_view, 3> pieces;
    while (!out.empty()) {
      const size_t before = sent.size();
      for (const std::string_view piece : out.Peek(pieces, pace)) sent += piece;
      out.Consume(sent.size() - before);
    }
    EXPECT_TRUE(sent == expected) << pace;
  }
}

TEST(ReplyBufferTest, UnpinKeepsWhatIsLeftOfAReplacedValue) {
  TestCache cache;
  cache.Set("key", Pattern(50'000));
  ReplyBuffer out;
  cache.AppendValue("key", out);
  cache.Set("key", Pattern(50'000, 1));
  out.Consume(1000);
  out.Unpin();
  EXPECT_EQ(out.pinned_bytes(), 0U);
  EXPECT_TRUE(out.flat() == Pattern(49'000, 1000));
}

TEST(InputBufferTest, HoldsMemoryInProportionToItsBytes) {
  BufferPool pool;
  InputBuffer input(pool);
  for (size_t size = 0; size < 5'000'000; size += 50'000) {
    ASSERT_TRUE(input.Append(Pattern(50'000, size)));
    EXPECT_LE(input.footprint(), 2 * input.size());
  }
  EXPECT_TRUE(input.view() == Pattern(5'000'000));
  input.Consume(4'999'990);
  EXPECT_EQ(input.view(), Pattern(10, 4'999'990));
  EXPECT_LE(input.footprint(), 256U);
  input.Consume(10);
  EXPECT_EQ(input.footprint(), 0U);
  EXPECT_TRUE(pool.wants_trim());
}

TEST(BufferBudgetTest, AFullTotalStopsOnlyTenantsAtTheirShare) {
  BufferBudget budget({.total = 1000, .per_tenant = 800});
  BufferLease heavy(budget, "heavy");
  BufferLease light(budget, "light");
  heavy.Resize(790);
  EXPECT_TRUE(heavy.HasRoom());
  EXPECT_FALSE(heavy.HasSpare());
  light.Resize(300);
  EXPECT_FALSE(heavy.HasRoom());
  EXPECT_TRUE(light.HasRoom());
  light.MoveTo("heavy");
  EXPECT_EQ(budget.stats("light").bytes, 0U);
  EXPECT_EQ(budget.stats("heavy").bytes, 1090U);
  EXPECT_EQ(budget.stats().bytes, 1090U);
}

TEST(BufferBudgetTest, OnlyARunOfStalledOverdraftsCountsAgainstThoseWhoWait) {
  BufferBudget budget({});
  const BufferLease waiting(budget, "a");
  const auto stall = [&](bool overdrawn) {
    BufferLease lease(budget, "a");
    EXPECT_TRUE(!overdrawn || lease.TryOverdraft());
    lease.CountClosed();
  };
  for (const bool overdrawn : {true, false, false, false, true}) stall(overdrawn);
  EXPECT_FALSE(waiting.OverdraftsKeepFailing());
  stall(true);
  EXPECT_TRUE(waiting.OverdraftsKeepFailing());

  BufferLease finishing(budget, "a");
  ASSERT_TRUE(finishing.TryOverdraft());
  finishing.RepayOverdraft();
  EXPECT_FALSE(waiting.OverdraftsKeepFailing());
}

TEST(BufferBudgetTest, TheOverdraftPassesAlongTheLine) {
  BufferBudget budget({});
  BufferLease holder(budget, "a"), first(budget, "a"), second(budget, "a"), third(budget, "a");
  std::string woken;
  ASSERT_TRUE(holder.TryOverdraft());
  first.AwaitOverdraft([&] { woken += '1'; });
  second.AwaitOverdraft([&] { woken += '2'; });
  third.AwaitOverdraft([&] { woken += '3'; });
  second.Release();
  holder.RepayOverdraft();
  EXPECT_EQ(woken, "1");
  EXPECT_FALSE(holder.TryOverdraft() || third.TryOverdraft());
  first.Release();  // Without having used it.
  EXPECT_EQ(woken, "13");
  EXPECT_TRUE(third.TryOverdraft());
  third.RepayOverdraft();
  EXPECT_TRUE(holder.TryOverdraft());
}

TEST(BufferBudgetTest, AFullIntakeWidensWhileOneConnectionKeepsTheOverdraft) {
  using std::chrono::seconds;
  BufferBudget budget({.intake = 100});
  BufferLease slow(budget, "a"), other(budget, "a");
  const auto before = std::chrono::steady_clock::now();
  slow.SetIntake(1000);
  EXPECT_FALSE(other.HasIntakeRoom(before + seconds(9)));
  EXPECT_TRUE(BufferLease(budget, "b").HasIntakeRoom(before));
  ASSERT_TRUE(slow.TryOverdraft());
  EXPECT_FALSE(other.HasIntakeRoom(before));
  EXPECT_TRUE(other.HasIntakeRoom(std::chrono::steady_clock::now() + seconds(1)));
  slow.Release();
  EXPECT_TRUE(other.HasIntakeRoom(before));
}

TEST(BufferBudgetTest, EachTenantHasOneOverdraft) {
  BufferBudget budget({});
  BufferLease second(budget, "a");
  {
    BufferLease first(budget, "a");
    first.Resize(10);
    EXPECT_TRUE(first.TryOverdraft());
    EXPECT_FALSE(second.TryOverdraft());
    EXPECT_TRUE(BufferLease(budget, "b").TryOverdraft());
  }
  EXPECT_TRUE(second.TryOverdraft());
  EXPECT_EQ(budget.stats().bytes, 0U);
}

}  // namespace
}  // namespace slabcached::net
