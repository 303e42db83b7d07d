// What comes back after stops and crashes, in any order.

#include <random>

#include "tests/snapshot/rig.h"

namespace slabcached::snapshot {
namespace {

using namespace std::chrono_literals;  // NOLINT(google-build-using-namespace)

class RestartTest : public RestartFixture {};

INSTANTIATE_TEST_SUITE_P(, RestartTest, testing::ValuesIn(StoreKinds()),
                         testing::PrintToStringParamName());

TEST_P(RestartTest, KeepsEverythingAboutAnItem) {
  const std::string longest(cache::kMaxKeySize, 'k');
  const std::string binary("\0 \n", 3);
  a().Set(longest, Noise(900'000, 1), {.flags = UINT32_MAX});
  a().Set(binary, "", {.new_cas = UINT64_MAX, .binary_key = true});
  a().Set("temp", "t", {.expiry = a().In(30)});
  a().Set("active", "v");
  a().Fetch("active");
  a().Fetch("active");
  a().Set("stale", "s");
  a().Delete("stale", {.invalidate = true});
  a().Fetch("stale", {.may_win = true});
  b().Set("temp", "another tenant's");
  const auto describe = [&] {
    std::vector<std::string> items;
    for (const std::string& key :
         std::vector<std::string>{longest, binary, "temp", "active", "stale"}) {
      const cache::ItemInfo info = a().Info(key).value();
      items.push_back(testing::PrintToString(std::tuple(
          info.cas, info.flags, info.expiry, static_cast<int>(info.segment), info.fetched,
          info.active, info.stale, info.win_sent, info.binary_key, a().Value(key))));
    }
    return items;
  };
  const std::vector<std::string> before = describe();
  Restart();
  EXPECT_TRUE(describe() == before);
  EXPECT_EQ(b().Value("temp"), "another tenant's");
  EXPECT_EQ(restored().items.restored, 6);
  EXPECT_FALSE(restored().after_crash);
}

TEST_P(RestartTest, LargeValuesInOneBucketDoNotShareABlock) {
  machine_.pool.memory = 64 * kMiB;
  Crash();
  const std::string value(128 << 10, 'v');
  for (int i = 0; i < 300; ++i) a().Set(std::to_string(i), value);
  Save();
  std::string manifest;
  ASSERT_OK(process_->store->ReadManifest(manifest));
  EXPECT_EQ(DecodeManifest(manifest)->tenants[0].blocks.size(), 300);
}

TEST_P(RestartTest, CountsDowntime) {
  Pass(1000s);
  a().Set("short", "v", {.expiry = a().In(50)});
  a().Set("long", "v", {.expiry = a().In(100)});
  Restart(60s);
  EXPECT_EQ(restored().items.expired, 1);
  EXPECT_EQ(a().Info("long")->idle_seconds, 60);
  Pass(39'900ms);
  EXPECT_TRUE(a().Value("long"));
  Pass(100ms);
  EXPECT_FALSE(a().Value("long"));
}

TEST_P(RestartTest, AWallClockThatJumpsWhileRunningMovesNoExpiry) {
  for (const auto jump : {-5h, 5h}) {
    a().Set("k", "v", {.expiry = a().In(100)});
    Save();
    process_->clock.JumpWall(jump);
    CrashAfterJournal(10s);
    EXPECT_EQ(cache::RemainingSeconds(a().Info("k").value().expiry, a().cache().Now().now), 90);
  }
}

TEST_P(RestartTest, AWallClockThatGoesBackDuringDowntimeIsNotTrusted) {
  a().Set("k", "v", {.expiry = a().In(100)});
  Restart(-10min);
  EXPECT_EQ(cache::RemainingSeconds(a().Info("k").value().expiry, a().cache().Now().now), 100);
  Restart(-2h);
  EXPECT_FALSE(a().Value("k"));
}

TEST_P(RestartTest, ChangedKeysStayOutThroughAChainOfCrashes) {
  a().Fill("k", 100);
  b().Fill("k", 100);
  a().Set("number", "1");
  Restart();
  a().Delete("k0");
  a().Set("k1", "new");
  a().Touch("k2", cache::kAlreadyExpired);
  a().Set("k3", "more", {.mode = cache::StoreMode::kAppend});
  a().Delete("k4", {.invalidate = true});
  a().cache().Arithmetic(a().cache().Now(), a().cache().Hash("number"), {});
  a().Fetch("k99");
  for (int crash = 0; crash < 3; ++crash) {
    CrashAfterJournal();
    EXPECT_TRUE(restored().after_crash);
    EXPECT_EQ(a().Count("k", 100), 95 - crash);
    EXPECT_FALSE(a().Value("number"));
    EXPECT_EQ(b().Count("k", 100), 100);
    a().Delete("k" + std::to_string(50 + crash));
  }
}

TEST_P(RestartTest, ManyChangesAreSpreadOverRecords) {
  machine_.limits.record_bytes = 16 << 10;
  Crash();
  a().Fill("k", 10'000);
  Save();
  for (int i = 0; i < 9000; ++i) a().Delete("k" + std::to_string(i));
  process_->journal.Flush();
  std::string third_record;
  EXPECT_OK(process_->store->ReadRecord(2, third_record));
  Crash();
  EXPECT_EQ(a().Count("k", 9000), 0);
  EXPECT_EQ(a().Count("k", 10'000), 1000);
}

TEST_P(RestartTest, AChangeDuringASaveReachesBothSnapshots) {
  for (const bool published : {false, true}) {
    a().Fill("k", 5000);
    Save();
    // Known to the old journal, which must not keep them out of the new one.
    a().Fill("k", 100);
    process_->journal.Flush();
    const absl::Status saved = process_->Save([&](Progress progress) {
      if (progress.done < 5000) return absl::OkStatus();
      for (int i = 0; i < 200; ++i) a().Delete("k" + std::to_string(i));
      process_->journal.Flush();
      return published ? absl::OkStatus() : absl::AbortedError("killed");
    });
    EXPECT_EQ(saved.ok(), published);
    Crash();
    EXPECT_EQ(a().Count("k", 200), 0);
    EXPECT_EQ(a().Count("k", 5000), 4800);
  }
}

TEST_P(RestartTest, ASaveSeesEveryKeyThroughTableGrowth) {
  a().Fill("k", 5000);
  int round = 0;
  ASSERT_OK(process_->Save([&](Progress) {
    if (round < 4) a().Fill(std::to_string(round++) + "-", 10'000, 10);
    return absl::OkStatus();
  }));
  Crash();
  EXPECT_EQ(a().Count("k", 5000), 5000);
}

TEST_P(RestartTest, AKeyThatWasNotInMemoryWhenItChangedStaysOut) {
  a().Fill("k", 8000, 1000);
  machine_.pool.memory = 2 * kMiB;
  Restart();
  ASSERT_GT(restored().items.no_room, 4000);
  const int loaded = a().Count("k", 8000, 1000) - a().Count("k", 7000, 1000);
  // Evicts those that did fit, which voids them.
  a().Fill("other", 8000, 1000);
  for (int i = 0; i < 7000; ++i) a().Delete("k" + std::to_string(i));
  machine_.pool.memory = 16 * kMiB;
  CrashAfterJournal();
  EXPECT_EQ(a().Count("k", 7000, 1000), 0);
  EXPECT_EQ(a().Count("k", 8000, 1000), 1000 - loaded);
}

TEST_P(RestartTest, AFlushEmptiesOnlyItsTenant) {
  a().Set("k", "v");
  b().Set("k", "v");
  Save();
  a().Flush();
  a().Flush(a().In(1000));
  CrashAfterJournal();
  EXPECT_FALSE(a().Value("k"));
  EXPECT_TRUE(b().Value("k"));
  Crash();
  EXPECT_FALSE(a().Value("k"));
  EXPECT_TRUE(a().cache().pending_flush());
}

TEST_P(RestartTest, ADelayedFlushStillHappens) {
  a().Set("k", "v");
  b().Set("k", "v");
  a().Flush(a().In(100));
  Save();
  b().Flush(b().In(10));
  b().Flush(b().In(200));
  CrashAfterJournal(50s);
  Pass(49s);
  EXPECT_TRUE(a().Value("k"));
  Pass(2s);
  EXPECT_FALSE(a().Value("k"));
  EXPECT_TRUE(b().Value("k"));
  Restart(100s);
  EXPECT_FALSE(b().Value("k"));
  // It has happened, wherever the clock goes, and spares later writes.
  Crash(-90s);
  EXPECT_FALSE(b().Value("k"));
  b().Set("later", "v");
  Restart(100s);
  EXPECT_TRUE(b().Value("later"));
}

TEST_P(RestartTest, AFlushThatFellDueIsNotUndoneByTheNext) {
  a().Set("k", "v");
  a().Flush(a().In(10));
  Save();
  Pass(20s);
  a().Flush(a().In(1000));
  CrashAfterJournal();
  EXPECT_FALSE(a().Value("k"));
}

TEST_P(RestartTest, ATenantThatIsLeftOutForOneRunStartsCold) {
  a().Set("k", "v");
  b().Set("k", "v");
  machine_.tenants = {{.name = "a"}};
  Restart();
  EXPECT_TRUE(Contains(process_->log.text(), "skipping tenant b (1 items)"));
  EXPECT_EQ(restored().items.skipped, 1);
  machine_.tenants = {{.name = "a"}, {.name = "b"}};
  Crash();
  EXPECT_TRUE(a().Value("k"));
  EXPECT_FALSE(b().Value("k"));
}

TEST_P(RestartTest, ATenantThatReturnsOrPersistsAgainStartsCold) {
  a().Set("k", "old");
  b().Set("k", "old");
  Save();
  process_->Reconfigure({{.name = "a"}});
  process_->journal.Follow({});
  a().Delete("k");
  process_->Reconfigure(machine_.tenants);
  Crash();
  EXPECT_FALSE(a().Value("k"));
  EXPECT_FALSE(b().Value("k"));
  b().Set("k", "new");
  Restart();
  EXPECT_EQ(b().Value("k"), "new");
}

TEST_P(RestartTest, ATenantThatLeavesDuringASaveStartsCold) {
  a().Set("k", "v");
  ASSERT_OK(process_->Save([&](Progress) {
    process_->Reconfigure({{.name = "b"}});
    process_->Reconfigure(machine_.tenants);
    return absl::OkStatus();
  }));
  Crash();
  EXPECT_FALSE(a().Value("k"));
}

TEST_P(RestartTest, AfterCrashDiscardRestoresOnlyCleanStops) {
  machine_.settings.after_crash = AfterCrash::kDiscard;
  a().Set("k", "v");
  Restart();
  EXPECT_TRUE(a().Value("k"));
  Crash();
  EXPECT_FALSE(a().Value("k"));
  EXPECT_TRUE(Contains(restored().cold_start_cause, "after_crash"));
  machine_.settings.after_crash = AfterCrash::kRestore;
  Crash();
  EXPECT_FALSE(a().Value("k"));
}

TEST_P(RestartTest, MaxAgeBoundsDowntimeNotUptime) {
  a().Set("k", "v");
  Save();
  Pass(5h);
  process_->journal.Flush(/*heartbeat=*/true);
  Crash(59min);
  EXPECT_TRUE(a().Value("k"));
  machine_.settings.max_age = 0s;
  Crash(1000h);
  EXPECT_TRUE(a().Value("k"));
  machine_.settings.max_age = 1h;
  Restart(61min);
  EXPECT_FALSE(a().Value("k"));
  EXPECT_TRUE(Contains(restored().cold_start_cause, "max_age"));
}

TEST_P(RestartTest, LoadsUnderAnotherLayout) {
  for (const size_t size : {1, 100, 5000, 100'000}) a().Fill(std::to_string(size) + "-", 50, size);
  machine_.pool = {.memory = 32 * kMiB, .page_size = 16 << 10, .lanes = 3};
  machine_.tenants[0].cache.growth_factor = 2;
  Restart();
  for (const size_t size : {1, 100, 5000, 100'000}) {
    EXPECT_EQ(a().Count(std::to_string(size) + "-", 50, size), 50);
  }
}

TEST_P(RestartTest, AFullCacheComesBackWholeWithItsSharesAndClasses) {
  a().cache().AdoptLearnedSizes(std::vector<uint32_t>{1048});
  a().Fill("k", 4000, 1000);
  b().Fill("k", 40'000, 400);
  const auto describe = [&] {
    return std::tuple(a().Count("k", 4000, 1000), b().Count("k", 40'000, 400), Held("a"), Held("b"),
                      a().cache().learned_sizes());
  };
  const auto before = describe();
  ASSERT_EQ(Held("a") + Held("b"), machine_.pool.memory);
  ASSERT_FALSE(a().cache().learned_sizes().empty());
  Restart();
  EXPECT_EQ(describe(), before);
}

TEST_P(RestartTest, AFullCacheOfManySizesComesBackWhole) {
  machine_.pool = {.memory = 16 * kMiB, .page_size = 256 << 10};
  Crash();
  std::mt19937 random(1);
  std::lognormal_distribution<> sizes(6, 1.5);
  for (int i = 0; i < 30'000; ++i) {
    const auto size = static_cast<size_t>(std::min(sizes(random), 500'000.0));
    (i % 3 == 0 ? a() : b()).Set(std::to_string(i), std::string(size, 'v'));
  }
  ASSERT_EQ(Held("a") + Held("b"), machine_.pool.memory);
  const uint64_t items = a().cache().item_count() + b().cache().item_count();
  for (int restart = 0; restart < 2; ++restart) {
    Restart();
    EXPECT_EQ(restored().items.restored, items);
  }
}

TEST_P(RestartTest, InLessMemoryTheHottestStayAndSharesShrinkAlike) {
  a().Fill("k", 9000, 1000);
  b().Fill("k", 3000, 1000);
  for (int i = 0; i < 2 * 500; ++i) {
    a().Fetch("k" + std::to_string(i % 500));
    b().Fetch("k" + std::to_string(i % 500));
  }
  machine_.pool.memory = 4 * kMiB;
  Restart();
  EXPECT_EQ(a().Count("k", 500, 1000), 500);
  EXPECT_EQ(b().Count("k", 500, 1000), 500);
  EXPECT_NEAR(Held("b"), kMiB, 2 * machine_.pool.page_size);
  EXPECT_EQ(Held("a") + Held("b"), 4 * kMiB);
  EXPECT_EQ(restored().items.restored + restored().items.no_room, 12'000);

  machine_.tenants[1].quota.reserve = 3 * kMiB;
  Crash();
  EXPECT_EQ(Held("b"), 3 * kMiB);
  EXPECT_EQ(Held("a"), kMiB);

  machine_.tenants[1].quota = {.limit = kMiB / 2};
  Crash();
  EXPECT_EQ(Held("b"), kMiB / 2);
  EXPECT_EQ(Held("a"), 7 * kMiB / 2);
}

TEST_P(RestartTest, AShareThatIsNotUsedIsPassedOn) {
  a().Fill("k", 6000, 1000);
  b().Fill("k", 6000, 1000);
  Save();
  for (int i = 0; i < 6000; ++i) b().Delete("k" + std::to_string(i));
  machine_.pool.memory = 8 * kMiB;
  CrashAfterJournal();
  EXPECT_EQ(a().Count("k", 6000, 1000), 6000);
}

}  // namespace
}  // namespace slabcached::snapshot
