// The pool, the class table, chained values, page moves and learned classes.

#include <algorithm>
#include <chrono>
#include <future>
#include <limits>
#include <span>
#include <string>
#include <thread>
#include <vector>

#include "cache/engine/class_table.h"
#include "cache/housekeeper.h"
#include "cache/memory/page_source.h"
#include "cache/upkeep/class_learner.h"
#include "gtest/gtest.h"
#include "tests/cache/test_cache.h"

namespace slabcached::cache {

namespace {

TEST(ClassTable, From96BytesGivesTheDocumentedSizes) {
  TestCache t(64 * kMiB, kMiB, {.min_payload = 96 - kItemHeaderSize});
  const std::vector<Cache::ClassShape> table = t.cache.class_table();
  const std::vector<size_t> sizes = {96,  120, 152, 192, 240,  304,  384,
                                     480, 600, 752, 944, 1184, 1480, 1856};
  for (size_t i = 0; i < sizes.size(); ++i) {
    EXPECT_EQ(table[i].id, i + 1);
    EXPECT_EQ(table[i].chunk_size, sizes[i]);
  }
  EXPECT_EQ(table[0].chunks_per_page, 10922U);
  EXPECT_EQ(table[1].chunks_per_page, 8738U);
  EXPECT_EQ(table[2].chunks_per_page, 6898U);
  EXPECT_EQ(table[13].chunks_per_page, 564U);
  EXPECT_EQ(table.end()[-2].chunk_size, kMiB / 2);
  EXPECT_EQ(table.back().id, kChainClass);
}

TEST(ClassTable, TinyFactorStillCoversEverySizeWithinTwiceItself) {
  const std::vector<uint32_t> sizes = ChunkSizes({.growth_factor = 1.01}, kMiB);
  EXPECT_EQ(sizes.size(), 62U);
  EXPECT_EQ(sizes.front(), kItemHeaderSize + 48);
  EXPECT_EQ(sizes.back(), kMiB / 2);
  for (size_t i = 1; i < sizes.size(); ++i) {
    EXPECT_GT(sizes[i], sizes[i - 1]);
    EXPECT_LE(sizes[i], 2 * sizes[i - 1]);
  }
}

TEST(ClassTable, EverySizeGetsTheTightestClass) {
  const auto pool = *PagePool::Create(kMiB, 16 * kKiB);
  ClassTable table({}, *pool);
  ASSERT_NE(table.Learn(200), kPoolClass);
  EXPECT_EQ(table.Learn(200), kPoolClass);
  std::vector<uint32_t> sizes = ChunkSizes({}, 16 * kKiB);
  sizes.insert(std::lower_bound(sizes.begin(), sizes.end(), 200), 200);
  for (size_t size = kItemHeaderSize + 1; size <= sizes.back(); ++size) {
    ASSERT_EQ(table.chunk_size(table.For(size)),
              *std::lower_bound(sizes.begin(), sizes.end(), size));
  }
  EXPECT_EQ(table.For(sizes.back() + 1), kChainClass);
}

TEST(PagePool, NamesTheLastChunkOf128GiB) {
  const auto pool = PagePool::Create(PagePool::kLargestMemory, kMiB);
  if (!pool.ok()) GTEST_SKIP() << pool.status();
  const PageId last = (*pool)->total_pages() - 1;
  (*pool)->Format(last, 1, 40);
  const Ref ref = (*pool)->MakeRef(last, kMiB / 40 - 1);
  EXPECT_EQ((*pool)->PageOf(ref), last);
  EXPECT_EQ((*pool)->At(ref).bytes() - (*pool)->At((*pool)->MakeRef(0, 0)).bytes(),
            static_cast<int64_t>(PagePool::kLargestMemory - kMiB + (kMiB / 40 - 1) * 40));
  EXPECT_FALSE(PagePool::Create(PagePool::kLargestMemory + kMiB, kMiB).ok());
}

TEST(Allocation, EverySizeIsStoredWithoutPassingTheLimit) {
  TestCache t(4 * kMiB, kMiB);
  for (size_t size = 1; size <= kMiB; size += size / 5 + 1) {
    const std::string value(size, static_cast<char>('a' + size % 26));
    ASSERT_EQ(t.Set("key" + std::to_string(size), value), Outcome::kOk) << size;
    ASSERT_EQ(t.Get("key" + std::to_string(size)), value);
    ASSERT_LE(t.pool->used_pages(), 4U);
  }
}

TEST(Allocation, FlagsTakeRoomOnlyWhenSet) {
  TestCache t(kMiB, 16 * kKiB);
  t.Set("key", "value");
  EXPECT_EQ(t.cache.Stats().item_bytes, 32U + 3 + 5);
  t.cache.Store(t.cache.Now(), t.cache.Hash("key"), {.value = "value", .flags = 1});
  EXPECT_EQ(t.cache.Stats().item_bytes, 32U + 3 + 4 + 5);
}

TEST(Allocation, RareSizeBorrowsAChunkAndCommonSizeOpensAPage) {
  TestCache t(16 * kMiB, kMiB);
  t.Fill(0, 1, 300);
  t.Fill(1, 10, 200);
  EXPECT_EQ(t.cache.Stats().pages, 1U);
  t.Fill(10, 2000, 200);
  EXPECT_EQ(t.cache.Stats().pages, 2U);
}

TEST(Allocation, ValueThatCanNeverFitEvictsNothing) {
  TestCache t(kMiB / 2, 16 * kKiB);
  t.Fill(0, 100, 100);
  EXPECT_EQ(t.Set("big", std::string(kMiB, 'x')), Outcome::kNoMemory);
  EXPECT_EQ(t.CountHits(0, 100), 100U);
}

TEST(PageMove, RescuesLiveItemsAndLosesTheColdest) {
  TestCache t(kMiB, 64 * kKiB);
  const size_t items = t.Fill(0, 4 * (64 * kKiB / 176), 120);
  // The first page's items become the hottest.
  t.CountHits(0, 300);
  t.CountHits(0, 300);
  ASSERT_EQ(t.cache.ReassignPage(t.cache.Now(), std::nullopt, kPoolClass), ReassignOutcome::kOk);
  const CacheStats stats = t.cache.Stats();
  EXPECT_EQ(t.pool->used_pages(), 3U);
  EXPECT_EQ(stats.items, items / 4 * 3);
  EXPECT_EQ(stats.class_events[ClassEvent::kEvictedForPageMove], items / 4);
  EXPECT_EQ(t.CountHits(0, 300), 300U);
}

TEST(PageMove, SkipsPinnedPages) {
  TestCache t(kMiB, 16 * kKiB);
  t.Fill(0, 4, 7000);
  ItemHandle first = t.Pin(NumberedKey(0));
  const ItemHandle last = t.Pin(NumberedKey(3));
  EXPECT_EQ(t.cache.ReassignPage(t.cache.Now(), std::nullopt, kPoolClass), ReassignOutcome::kBusy);
  EXPECT_EQ(t.cache.Stats().items, 4U);
  first = {};
  EXPECT_EQ(t.cache.ReassignPage(t.cache.Now(), std::nullopt, kPoolClass), ReassignOutcome::kOk);
  EXPECT_EQ(last.value().ToString(), std::string(7000, 'v'));
}

// Moves a page while its own item has a chunk, and is not yet linked.
struct PageMovingInflow : Inflow {
  explicit PageMovingInflow(Cache& owner) : cache(owner) {}

  size_t size() const override { return 120; }
  bool ReadInto(std::span<const std::span<char>> pieces) override {
    outcome = cache.ReassignPage(cache.Now(), std::nullopt, kPoolClass);
    for (const std::span<char> piece : pieces) std::ranges::fill(piece, 'w');
    return true;
  }

  Cache& cache;
  ReassignOutcome outcome = ReassignOutcome::kNoSpare;
};

TEST(PageMove, TriesAnotherPageIfAChunkIsBeingWritten) {
  TestCache t(kMiB, 64 * kKiB);
  const size_t items = t.Fill(0, 3 * (64 * kKiB / 176), 120);
  PageMovingInflow inflow(t.cache);
  const std::string key = NumberedKey(items);
  t.cache.Store(t.cache.Now(), t.cache.Hash(key), {.rest = &inflow});
  EXPECT_EQ(inflow.outcome, ReassignOutcome::kOk);
  EXPECT_EQ(t.pool->used_pages(), 3U);
  EXPECT_EQ(t.Get(key), std::string(120, 'w'));
}

// Every page has items of every stripe, and so of the one that `meanwhile` runs under.
template <typename Function>
void UnderAStripe(TestCache& t, Function meanwhile) {
  t.Fill(0, 3 * (kMiB / 64), 10);
  t.cache.Fetch(t.cache.Now(), t.cache.Hash(NumberedKey(0)), {.kind = FetchRequest::Kind::kPeek},
                [&](const ItemView&, const FetchEffect&) { meanwhile(); });
}

TEST(PageMove, WaitsForAThreadThatHasLostItsCoreUnderAStripe) {
  ReassignOutcome outcome = ReassignOutcome::kBusy;
  // The wait is bounded, and a busy machine may keep the sleeper for longer.
  for (int tries = 0; tries < 5 && outcome == ReassignOutcome::kBusy; ++tries) {
    TestCache t(4 * kMiB, kMiB);
    std::promise<void> locked;
    std::thread sleeper([&] {
      UnderAStripe(t, [&] {
        locked.set_value();
        std::this_thread::sleep_for(std::chrono::milliseconds(15));
      });
    });
    locked.get_future().wait();
    outcome = t.cache.ReassignPage(t.cache.Now(), std::nullopt, kPoolClass);
    sleeper.join();
  }
  EXPECT_EQ(outcome, ReassignOutcome::kOk);
}

// As when a read's callback writes to another tenant, which then looks for a page.
TEST(PageMove, GivesUpOnAStripeThatItsOwnThreadHolds) {
  TestCache t(4 * kMiB, kMiB);
  ReassignOutcome outcome = ReassignOutcome::kOk;
  UnderAStripe(t, [&] { outcome = t.cache.ReassignPage(t.cache.Now(), std::nullopt, kPoolClass); });
  EXPECT_EQ(outcome, ReassignOutcome::kBusy);
}

TEST(PageMove, EvictsNothingForASparePageThatHasGone) {
  constexpr double kNever = std::numeric_limits<double>::infinity();
  TestCache t(kMiB, 64 * kKiB);
  const size_t items = t.Fill(0, 3 * (64 * kKiB / 176), 120);
  PageDonor& donor = t.cache.housekeeper().donor();
  const ClassId id = donor.Offer(0).value_or(PageOffer()).id;
  ASSERT_NE(id, 0);
  EXPECT_FALSE(donor.ReleaseOverdue(t.cache.Now().now, id, kNever, [] { return true; }));
  EXPECT_EQ(t.CountHits(0, items), items);
}

TEST(TriedClasses, EachClassThatFailsOffersTwiceMore) {
  TriedClasses tried(0);
  for (const ClassId id : {ClassId{1}, ClassId{2}}) {
    for (int failures = 0; failures < 3; ++failures) {
      EXPECT_EQ(tried.bits() & ClassBit(id), 0U);
      EXPECT_EQ(tried.failures({.id = id}), failures);
      tried.Failed({.id = id});
    }
    EXPECT_NE(tried.bits() & ClassBit(id), 0U);
  }
  tried.Failed({.id = 3, .spare = true});
  EXPECT_EQ(tried.failures({.id = 3}), 0);
  tried.Skip({.id = 3});
  EXPECT_NE(tried.bits() & ClassBit(3), 0U);
}

TEST(Pins, RunOutWithoutHarm) {
  TestCache t(kMiB, 64 * kKiB);
  t.Set("key", std::string(4000, 'a'));
  std::vector<ItemHandle> handles;
  while (ItemHandle handle = t.Pin("key")) handles.push_back(std::move(handle));
  EXPECT_EQ(handles.size(), Item::kMaxPins);
  t.Set("key", std::string(4000, 'b'));
  EXPECT_EQ(handles.back().value().ToString(), std::string(4000, 'a'));
  handles.clear();
  EXPECT_EQ(t.cache.Stats().classes[0].used_chunks, 1U);
}

TEST(BestSplit, TakesTheLargestSaving) {
  EXPECT_EQ(BestSplit({150, 150, 150, 170}, 176, 80, kMiB).value_or(ClassSplit()).chunk_size, 152U);
  EXPECT_FALSE(BestSplit({170, 176}, 176, 80, kMiB));
  // Either way a page holds two.
  EXPECT_FALSE(BestSplit({400'000}, kMiB / 2, 80, kMiB));
}

TEST(LearnedClasses, FitAFullCacheTighterAndKeepItsItems) {
  TestCache t(4 * kMiB, 64 * kKiB);
  const size_t before = t.Fill(0, 64 * (64 * kKiB / 176), 100);
  t.Maintain();
  EXPECT_EQ(t.cache.learned_sizes(), std::vector<uint32_t>{144});
  EXPECT_GE(t.CountHits(0, before), before * 63 / 64);
  t.Fill(before, 2 * before, 100);
  EXPECT_GE(t.cache.Stats().items, 63 * (64 * kKiB / 144));
}

TEST(LearnedClasses, RetireWhenOutOfUse) {
  TestCache t(4 * kMiB, 64 * kKiB);
  t.Fill(0, 10'000, 100);
  t.Maintain();
  ASSERT_FALSE(t.cache.learned_sizes().empty());
  for (size_t i = 10; i < 10'000; ++i) t.cache.Delete(t.cache.Now(), t.cache.Hash(NumberedKey(i)));
  t.Maintain();
  EXPECT_TRUE(t.cache.learned_sizes().empty());
  EXPECT_EQ(t.CountHits(0, 10), 10U);
  EXPECT_EQ(t.pool->used_pages(), 1U);
}

TEST(LearnedClasses, WaitForPinnedItemsAndThenFinishRetiring) {
  TestCache t(4 * kMiB, 64 * kKiB);
  t.Fill(0, 500, 3400);
  std::vector<ItemHandle> pins;
  for (size_t i = 0; i < 500; ++i) pins.push_back(t.Pin(NumberedKey(i)));
  t.Maintain();  // Returns, though nothing can move.
  pins.clear();
  t.Fill(500, 700, 3400);
  t.Maintain();
  const ClassId learned = t.Peek(NumberedKey(0))->class_id;
  ASSERT_FALSE(t.cache.learned_sizes().empty());

  ItemHandle pin = t.Pin(NumberedKey(0));
  for (size_t i = 1; i < 700; ++i) t.cache.Delete(t.cache.Now(), t.cache.Hash(NumberedKey(i)));
  t.Maintain();
  EXPECT_EQ(t.Peek(NumberedKey(0))->class_id, learned);
  pin = {};
  t.clock.Advance(std::chrono::seconds(6));
  t.Maintain();
  EXPECT_NE(t.Peek(NumberedKey(0))->class_id, learned);
}

TEST(LearnedClasses, CanBeSwitchedOff) {
  TestCache t(4 * kMiB, 64 * kKiB, {.tuning = {.learn_classes = false}});
  t.Fill(0, 10'000, 100);
  t.Maintain();
  EXPECT_TRUE(t.cache.learned_sizes().empty());
}

TEST(HashTable, DoublesAndHalvesWithItsItems) {
  TestCache t(16 * kMiB, 64 * kKiB);
  t.Fill(0, 100'000, 1);
  t.Maintain();
  EXPECT_EQ(t.cache.Stats().hash_power, 17U);
  for (size_t i = 100; i < 100'000; ++i)
    t.cache.Delete(t.cache.Now(), t.cache.Hash(NumberedKey(i)));
  t.Maintain();
  EXPECT_EQ(t.cache.Stats().hash_power, 10U);
  EXPECT_EQ(t.CountHits(0, 200), 100U);
}

TEST(Cursors, TakeShortStepsHoweverMuchTheTableHasGrown) {
  TestCache test(32 * kMiB, kMiB);
  test.Fill(0, 100, 1);
  const std::unique_ptr<Cursor> cursor = test.cache.NewCursor();
  test.Fill(100, 100'000, 1);
  test.Maintain();
  size_t seen = 0;
  for (size_t before = 0; cursor->Step(test.cache.Now().now, [&](const ItemView&) { ++seen; });
       before = seen) {
    ASSERT_LT(seen - before, 20U);
  }
  EXPECT_EQ(seen, 100'000U);
}

TEST(Chains, KeepTheirChunkSizeUnderALargerSmallestChunk) {
  CacheOptions options{.hash_seed = 1};
  options.min_payload = 4096;
  TestCache test(kMiB, 16 * kKiB, options);
  const std::string value(800'000, 'v');
  EXPECT_EQ(test.Set("key", value), Outcome::kOk);
  EXPECT_TRUE(test.Get("key") == value);
}

TEST(FlatLru, KeepsAnItemThatAFailingAddTouches) {
  CacheOptions options{.hash_seed = 1};
  options.tuning.segmented = false;
  TestCache test(kMiB, 64 * kKiB, options);
  test.Fill(0, 1, 1000);
  for (size_t i = 1; i < 5000; i += 100) {
    test.Fill(i, i + 100, 1000);
    const Key key = test.cache.Hash("1000000000");
    ASSERT_EQ(test.cache.Store(test.cache.Now(), key, {.mode = StoreMode::kAdd}).outcome,
              Outcome::kExists);
  }
}

}  // namespace

}  // namespace slabcached::cache
