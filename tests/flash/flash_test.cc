#include <gtest/gtest.h>

#include <chrono>
#include <map>
#include <string>

#include "tests/flash/rig.h"

namespace slabcached::flash {
namespace {

using cache::FlashEvent;
using cache::Outcome;
using cache::StoreMode;
using tenants::Need;

class FlashTest : public testing::Test {
 protected:
  Medium disk_;
};

TEST_F(FlashTest, HoldsWhatMemoryCannotInSmallStubs) {
  Rig rig(disk_);
  rig.Fill(0, 3400);
  EXPECT_EQ(rig.Hits(0, 3400), 3400);
  const cache::FlashStats stats = rig.stats();
  EXPECT_GT(stats.items, 2400);
  EXPECT_EQ(stats.stub_bytes, stats.items * (Rig::Key(0).size() + 41));
  EXPECT_LT(stats.write_amplification(), 1.1);
  EXPECT_EQ(rig.log.text, "");
}

TEST_F(FlashTest, LocksOutlastTheStubsOfAFlood) {
  Rig rig(disk_);
  const auto lock = [](int number) { return "lock" + std::to_string(10'000 + number); };
  for (int i = 0; i < 100; ++i) rig.Store(lock(i), {.value = "held by 12345"});
  rig.Fill(0, 40'000);
  for (int i = 0; i < 100; ++i) EXPECT_EQ(rig.Get(lock(i)), "held by 12345") << i;
}

TEST_F(FlashTest, SegmentsHoldTheLargestValueAndFitTheFile) {
  const auto segment_size = [](const Settings& settings) {
    Medium disk;
    return Rig(disk, settings).stats().segment_size;
  };
  EXPECT_EQ(segment_size({.files = {{"disk", 32 * kMiB}}, .largest_value = kMiB}), 2 * kMiB);
  EXPECT_EQ(segment_size({.files = {{"disk", 32 * kMiB}}, .largest_value = 3 * kMiB}), 4 * kMiB);
  EXPECT_EQ(segment_size({.files = {{"disk", 32 * kMiB}}, .largest_value = 16 * kMiB}), 4 * kMiB);
  EXPECT_EQ(segment_size({.files = {{"disk", 16 * kMiB}}, .segment_size = 64 * kMiB}), 2 * kMiB);
}

TEST_F(FlashTest, OnlyAValueThatIsWantedIsRead) {
  Rig rig(disk_);
  rig.Fill(0, 2000);
  const uint64_t reads = disk_.reads;
  cache::Cache& cache = rig.cache();
  for (int i = 0; i < 5; ++i) ASSERT_TRUE(rig.OnFlash(Rig::Key(i)));
  EXPECT_EQ(rig.Send(Rig::Key(0), Need::kPresence), nullptr);
  EXPECT_EQ(rig.Store(Rig::Key(0), {.mode = StoreMode::kAdd}).outcome, Outcome::kExists);
  EXPECT_EQ(cache.Delete(cache.Now(), cache.Hash(Rig::Key(1))).size, kValueSize);
  EXPECT_EQ(cache.Arithmetic(cache.Now(), cache.Hash(Rig::Key(2)), {}).outcome,
            Outcome::kNotNumeric);

  // Without its value a read misses and loses nothing, and a write that needs it finds it evicted.
  EXPECT_FALSE(cache.Get(cache.Now(), cache.Hash(Rig::Key(3)), [](auto&) {}));
  EXPECT_TRUE(rig.OnFlash(Rig::Key(3)));
  EXPECT_EQ(rig.Store(Rig::Key(4), {.mode = StoreMode::kAppend}).outcome, Outcome::kNotFound);
  EXPECT_FALSE(rig.Get(Rig::Key(4)));
  EXPECT_EQ(disk_.reads, reads);
}

TEST_F(FlashTest, AChangeDuringAReadWins) {
  Rig rig(disk_);
  rig.Fill(0, 2000);
  const auto rewritten = rig.Send(Rig::Key(0), Need::kRewrite);
  const auto deleted = rig.Send(Rig::Key(1), Need::kRewrite);
  const auto flushed = rig.Send(Rig::Key(2), Need::kRewrite);
  rig.Work();
  rig.Store(Rig::Key(0), {.value = rig.Value(-1)});
  rig.cache().Delete(rig.cache().Now(), rig.cache().Hash(Rig::Key(1)));
  rig.Fill(2000, 3200);
  ASSERT_TRUE(rig.OnFlash(Rig::Key(0)));
  EXPECT_FALSE(rig.Finish(Rig::Key(0), rewritten.get()));
  EXPECT_EQ(rig.Get(Rig::Key(0)), rig.Value(-1));
  EXPECT_FALSE(rig.Finish(Rig::Key(1), deleted.get()));
  rig.cache().Flush(rig.cache().Now());
  EXPECT_FALSE(rig.Finish(Rig::Key(2), flushed.get()));
  rig.Work();
  rig.Work();
  EXPECT_LE(rig.stats().segments, 1);
}

TEST_F(FlashTest, AValueThatIsReadOftenReturnsAsItWas) {
  Rig rig(disk_);
  const uint64_t cas = rig.Store("key", {.value = rig.Value(7), .flags = 5}).cas;
  rig.Fill(0, 2000);
  EXPECT_EQ(rig.Get("key"), rig.Value(7));
  EXPECT_TRUE(rig.OnFlash("key"));
  for (int i = 0; i < 3; ++i) EXPECT_EQ(rig.Get("key"), rig.Value(7));
  EXPECT_TRUE(rig.cache().Get(rig.cache().Now(), rig.cache().Hash("key"), [&](auto& item) {
    EXPECT_EQ(item.info().cas, cas);
    EXPECT_EQ(item.info().flags, 5);
  }));
}

TEST_F(FlashTest, PacksWhatCompresses) {
  Rig rig(disk_);
  const std::string text = rig.Value(1, 10'000) + std::string(140'000, 'x');
  for (int i = 0; i < 50; ++i) rig.Store(Rig::Key(i), {.value = text});
  ASSERT_TRUE(rig.OnFlash(Rig::Key(0)));
  EXPECT_EQ(rig.Get(Rig::Key(0)), text);
  EXPECT_LT(rig.stats().events[FlashEvent::kReadBytes], 15'000);
}

TEST_F(FlashTest, AFullFlashKeepsWhatIsRead) {
  Rig rig(disk_, Rig::Sized(8 * kMiB));
  for (int lap = 1; lap <= 5; ++lap) {
    rig.Fill((lap - 1) * 1200, lap * 1200);
    EXPECT_EQ(rig.Hits(0, 100), 100) << lap;
  }
  EXPECT_EQ(rig.Hits(100, 2000), 0);
  EXPECT_EQ(rig.Hits(4000, 6000), 2000);
  EXPECT_EQ(rig.stats().events[FlashEvent::kStale], 0);
}

TEST_F(FlashTest, DeadValuesMakeRoomBeforeAnyIsEvicted) {
  Rig rig(disk_, Rig::Sized(8 * kMiB));
  for (int i = 0; i <= 900; ++i) {
    rig.Fill(4 * i, 4 * i + 4);
    for (int dead = 4 * (i - 350) + 1; dead > 0 && dead % 4 != 0; ++dead)
      rig.cache().Delete(rig.cache().Now(), rig.cache().Hash(Rig::Key(dead)));
  }
  EXPECT_GT(rig.stats().events[FlashEvent::kRescued], 0);
  EXPECT_EQ(rig.Hits(0, 3604), 3604 - 3 * 551);
}

TEST_F(FlashTest, KeepsReservesAndLimits) {
  Rig rig(disk_, Rig::Sized(8 * kMiB), {{"b", {.reserve = 5 * kMiB}}});
  rig.Fill(0, 1150, "b");
  rig.Fill(0, 5000);
  EXPECT_EQ(rig.Hits(0, 1150, "b"), 1150);

  rig.manager->SetTenants({{"a", {.limit = 1 * kMiB}}, {"b", {.limit = 0}}});
  rig.Fill(5000, 7000);
  EXPECT_LE(rig.stats().held_bytes(), 1 * kMiB);
  EXPECT_GT(rig.stats().items, 100);
  EXPECT_EQ(rig.stats("b").segments, 0);
  EXPECT_EQ(rig.stats("b").items, 0);
}

TEST_F(FlashTest, SharesTheWriteBudgetEqually) {
  Settings settings = Rig::Sized(16 * kMiB);
  settings.write_budget = 2 * kMiB;
  Rig rig(disk_, settings);
  // Two seconds, in which `a` offers four times as much as `b`, and both more than half the budget.
  const auto offer = [&rig](int first) {
    for (int i = first; i < first + 100; ++i) {
      rig.Fill(40 * i, 40 * i + 39);
      rig.Fill(40 * i, 40 * i + 10, "b");
    }
  };
  offer(0);
  rig.cache("a").ResetStats();
  rig.cache("b").ResetStats();
  offer(100);
  for (const char* name : {"a", "b"})
    EXPECT_NEAR(rig.stats(name).events[FlashEvent::kDeviceBytes], 2 * kMiB, 0.1 * kMiB) << name;
}

TEST_F(FlashTest, IsBehindOnlyWhileBatchesWait) {
  Rig rig(disk_);
  const tenants::LowerTier& tier =
      *rig.registry->Find("a")->tiers().installed(tenants::LowerTiers::kFlash);
  rig.Fill(0, 2000);
  EXPECT_FALSE(tier.behind());
  for (int i = 2000; i < 2800; ++i) rig.Store(Rig::Key(i), {.value = rig.Value(i)});
  EXPECT_TRUE(tier.behind());
  rig.Work();
  EXPECT_FALSE(tier.behind());
  EXPECT_EQ(rig.Hits(0, 2800), 2800);
}

TEST_F(FlashTest, AFullDiskIsUsedAsFarAsItGoes) {
  disk_.room = 6 * kMiB;
  Rig rig(disk_);
  for (int i = 0; i < 100; ++i) {
    rig.Fill(100 * i, 100 * i + 100);
    rig.clock.Advance(std::chrono::seconds(4));
  }
  EXPECT_GT(rig.Hits(0, 10'000), 1900);
  EXPECT_EQ(rig.Hits(8200, 10'000), 1800);
  EXPECT_TRUE(rig.log.Has("cannot write")) << rig.log.text;
}

TEST_F(FlashTest, AFailingDiskCostsMissesUntilItRecovers) {
  for (bool Medium::*fault : {&Medium::reads_fail, &Medium::writes_fail, &Medium::loses_writes}) {
    Medium disk;
    Rig rig(disk, Rig::Sized(8 * kMiB));
    rig.Fill(0, 3500);
    disk.*fault = true;
    rig.Fill(3500, 6000);
    EXPECT_LT(rig.Hits(3500, 6000), 1200);
    EXPECT_EQ(rig.Hits(5500, 6000), 500);
    EXPECT_TRUE(rig.log.Has("flash: "));
    disk.*fault = false;
    rig.clock.Advance(std::chrono::minutes(11));
    rig.Work();
    rig.Fill(6000, 8000);
    EXPECT_EQ(rig.Hits(6000, 8000), 2000);
  }
}

TEST_F(FlashTest, WritesThatKeepFailingDoNotWearAwayTheGoodValues) {
  Rig rig(disk_, Rig::Sized(32 * kMiB));
  rig.Fill(0, 9500);
  const int before = rig.stats().items;
  disk_.writes_fail = true;
  for (int lap = 0; lap < 60; ++lap) {
    rig.Fill(9500 + 100 * lap, 9600 + 100 * lap);
    rig.clock.Advance(std::chrono::seconds(7));
    rig.Work();
  }
  EXPECT_GT(rig.Hits(0, 8500), before * 3 / 4);
}

TEST_F(FlashTest, ADamagedValueIsAMiss) {
  Rig rig(disk_);
  rig.Fill(0, 2000);
  for (size_t at = 20'000; at < 2 * kMiB; at += 20'001) disk_.bytes[at] ^= 1;
  EXPECT_NEAR(rig.Hits(0, 2000), 2000 - 104, 5);
  EXPECT_TRUE(rig.log.Has("checksum"));
  rig.Fill(2000, 7000);
  EXPECT_EQ(rig.Hits(5000, 7000), 2000);
}

TEST_F(FlashTest, AStalledDiskHoldsUpNothingElse) {
  Rig rig(disk_, Rig::Sized(32 * kMiB));
  rig.Fill(0, 2000);
  const auto errand = rig.Send(Rig::Key(0), Need::kValue);
  rig.clock.Advance(std::chrono::seconds(1));
  EXPECT_FALSE(rig.Finish(Rig::Key(0), errand.get()));
  EXPECT_EQ(rig.Send(Rig::Key(1), Need::kValue), nullptr);
  EXPECT_TRUE(rig.log.Has("has not answered"));
  for (int i = 2000; i < 8000; ++i)
    ASSERT_TRUE(rig.Store(Rig::Key(i), {.value = rig.Value(i)}).ok());
  EXPECT_GT(rig.stats().events[FlashEvent::kDeclined], 2000);
  rig.manager->RunOnce();
  EXPECT_EQ(rig.Hits(0, 2), 2);
}

TEST_F(FlashTest, StubsServeTheNextProcessOnlyWhileTheyAreGood) {
  std::vector<Copy> stubs;
  {
    Rig old(disk_);
    old.Fill(0, 2000);
    stubs = old.CopyStubs();
    Rig next(disk_);
    EXPECT_TRUE(absl::IsFailedPrecondition(next.status));
    old.manager->LetGo();
    ASSERT_TRUE(next.manager->TakeOver().ok());
    next.Work();
    EXPECT_EQ(next.Restore(stubs), stubs.size());
    EXPECT_EQ(next.Hits(0, 2000), stubs.size());
    EXPECT_EQ(old.Hits(0, 2000), 2000);
  }
  EXPECT_EQ(Rig(disk_).Restore(stubs, "b"), 0);
  {
    Medium copy = disk_;
    copy.bytes[3] ^= 1;
    EXPECT_EQ(Rig(copy).Restore(stubs), stubs.size());
    Rig resized(copy, Rig::Sized(12 * kMiB));
    EXPECT_EQ(resized.Restore(stubs), 0);
    EXPECT_TRUE(resized.log.Has("other sizes"));
  }
  // The same keys and CAS values in the same places, with other values.
  {
    Rig other(disk_);
    other.manager->EndInheriting();
    other.Work();
    for (int i = 0; i < 2400; ++i) {
      other.Store(Rig::Key(i), {.value = other.Value(-i)});
      if (i % 40 == 39) other.Work();
    }
  }
  EXPECT_EQ(Rig(disk_).Restore(stubs), 0);
}

TEST_F(FlashTest, RefusesSomeoneElsesData) {
  disk_.bytes = std::string(70'000, '\0') + "precious";
  EXPECT_TRUE(absl::IsAlreadyExists(Rig(disk_).status));
  EXPECT_EQ(disk_.written, 0);

  // What it cannot read may be anyone's.
  disk_.reads_fail = true;
  Rig rig(disk_);
  ASSERT_TRUE(rig.status.ok());
  rig.Fill(0, 2000);
  EXPECT_EQ(disk_.written, 0);
  EXPECT_TRUE(rig.log.Has("runs without its flash"));
}

TEST_F(FlashTest, RandomCommandsNeverSeeAnOldValue) {
  Rig rig(disk_, Rig::Sized(4 * kMiB));
  rig.manager->EndInheriting();
  std::map<std::string, std::string> model;
  bench::Random random(1);
  for (int step = 0; step < 30'000; ++step) {
    const std::string key = Rig::Key(static_cast<int>(random.Below(1500)));
    const uint64_t choice = random.Below(20);
    if (choice < 7) {
      const std::string value = rig.Value(step, random.Below(size_t{64} << random.Below(12)));
      // A CAS value that never changes leaves the record's place to tell values apart.
      rig.Store(key, {.value = value, .new_cas = 5});
      model[key] = value;
    } else if (choice == 7) {
      rig.cache().Delete(rig.cache().Now(), rig.cache().Hash(key));
      model.erase(key);
    } else if (choice == 8) {
      if (const auto errand = rig.Send(key, Need::kRewrite)) {
        rig.manager->RunOnce();
        errand->Deliver(rig.cache().Now(), rig.cache().Hash(key));
      }
      if (rig.Store(key, {.mode = StoreMode::kAppend, .value = "+"}).ok()) model.at(key) += "+";
    } else if (const auto value = rig.Get(key)) {
      ASSERT_TRUE(*value == model.at(key)) << step;
    }
    if (step % 50 == 0) rig.Work();
    if (step % 1000 == 0) disk_.loses_writes = random.Chance(0.2);
  }
  for (const FlashEvent event : {FlashEvent::kHit, FlashEvent::kRescued, FlashEvent::kEvicted,
                                 FlashEvent::kDamaged, FlashEvent::kBroughtBack}) {
    EXPECT_GT(rig.stats().events[event], 0) << static_cast<int>(event);
  }
}

}  // namespace
}  // namespace slabcached::flash
