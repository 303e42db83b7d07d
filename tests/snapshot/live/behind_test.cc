// What is written behind, and so comes back after a crash with no save.

#include "tests/snapshot/rig.h"

namespace slabcached::snapshot {
namespace {

using namespace std::chrono_literals;  // NOLINT(google-build-using-namespace)

class BehindTest : public RestartFixture {
 protected:
  BehindTest() { SetBudget(4 * kMiB); }

  void SetBudget(uint64_t bytes) {
    machine_.write_budget = bytes;
    Crash();
  }
  BytesWritten Written() { return process_->journal.state().written; }
  uint64_t Kept() { return process_->journal.feeds()[0]->kept_items(); }
  int64_t SecondsLeft(const std::string& key) {
    return cache::RemainingSeconds(a().Info(key).value().expiry, a().cache().Now().now);
  }
};

INSTANTIATE_TEST_SUITE_P(, BehindTest, testing::ValuesIn(StoreKinds()),
                         testing::PrintToStringParamName());

TEST_P(BehindTest, KeepsTheLatestValuesFromTheFirstRound) {
  a().Fill("k", 1000);
  b().Set("large", Noise(100'000, 1));
  Serve(250ms);
  EXPECT_EQ(Kept(), 1000);
  for (const char* value : {"first", "second"}) a().Set("k1", value);
  a().Delete("k0");
  EXPECT_EQ(Kept(), 998);
  Serve(250ms);
  EXPECT_EQ(process_->journal.state().snapshot->behind_items, 1002);
  for (int crash = 0; crash < 2; ++crash) {
    Crash();
    EXPECT_EQ(restored().items.restored, 1000);
    EXPECT_EQ(Kept(), 999);
    EXPECT_FALSE(a().Value("k0"));
    EXPECT_EQ(a().Value("k1"), "second");
    EXPECT_TRUE(b().Value("large") == Noise(100'000, 1));
  }
}

TEST_P(BehindTest, ATouchCostsAFewBytesAndKeepsItsItem) {
  for (int i = 0; i < 1000; ++i) a().Set(std::to_string(i), Noise(400, i), {.expiry = a().In(10)});
  Serve(1s);
  const BytesWritten before = Written();
  for (int i = 0; i < 1000; ++i) a().Touch(std::to_string(i), a().In(500));
  a().Touch("0", cache::kNever);
  a().Touch("1", a().In(20));
  Serve(1s);
  EXPECT_EQ(Written().behind, before.behind);
  EXPECT_LT(Written().journal - before.journal, 12 * 1000);
  Crash(59s);
  EXPECT_EQ(restored().items.restored, 999);
  EXPECT_EQ(SecondsLeft("0"), -1);
  EXPECT_FALSE(a().Value("1"));
  EXPECT_EQ(SecondsLeft("2"), 440);
}

TEST_P(BehindTest, ATouchDoesNotReviveAnEarlierValueThatExpired) {
  a().Set("k", "old", {.expiry = a().In(1)});
  a().Fetch("k");
  a().Fetch("k");
  Serve(2s);
  a().Set("k", "new", {.expiry = a().In(10)});
  Serve(1s);
  a().Touch("k", cache::kNever);
  Serve(1s);
  Crash();
  EXPECT_EQ(a().Value("k"), "new");
}

TEST_P(BehindTest, MoreTouchesThanThereIsRoomForCountAsWrites) {
  a().Set("k", "v");
  Serve(1s);
  for (int i = 0; i <= 10'000; ++i) a().Touch("k", a().In(20'000 - i));
  Serve(1s);
  Crash();
  EXPECT_EQ(SecondsLeft("k"), 9999);
}

TEST_P(BehindTest, WritesNothingWhileIdleAndNoHashForWhatIsNotOnTheDisk) {
  a().Fill("k", 100);
  Serve(1s);
  const BytesWritten before = Written();
  a().Fetch("k1");
  for (int i = 0; i < 1000; ++i) a().Delete("absent" + std::to_string(i));
  Serve(60s);
  EXPECT_EQ(Written().behind + Written().journal, before.behind + before.journal);
}

TEST_P(BehindTest, KeepsToTheBudgetAndCatchesUp) {
  SetBudget(kMiB);
  // Far more than the lists have room for.
  a().Fill("k", 40'000);
  Serve(2s);
  EXPECT_NEAR(Written().behind, 1.85 * kMiB, 0.15 * kMiB);
  EXPECT_TRUE(process_->journal.state().behind);
  Serve(5s);
  EXPECT_FALSE(process_->journal.state().behind);
  EXPECT_EQ(process_->journal.state().snapshot->behind_items, 40'000);
  Crash();
  EXPECT_EQ(a().Count("k", 40'000), 40'000);
}

TEST_P(BehindTest, WhenItIsShortTheMostReadGoFirst) {
  SetBudget(kMiB / 4);
  a().Fill("cold", 5000, 1000);
  a().Fill("hot", 100, 1000);
  a().Fill("colder", 5000, 1000);
  Serve(500ms);
  // While they wait.
  for (int i = 0; i < 200; ++i) a().Fetch("hot" + std::to_string(i / 2));
  Serve(1s);
  Crash();
  EXPECT_EQ(a().Count("hot", 100, 1000), 100);
  EXPECT_LT(restored().items.restored, 400);
}

TEST_P(BehindTest, TenantsShareItEquallyAndPassOnWhatTheyLeave) {
  machine_.tenants.push_back({.name = "c"});
  SetBudget(kMiB / 2);
  a().Fill("k", 40'000);
  for (int i = 0; i < 80'000; ++i) a().Fetch("k" + std::to_string(i / 2));
  b().Fill("k", 100, 50'000);
  (*process_)["c"].Fill("k", 500);
  Serve(4s);
  Crash();
  EXPECT_EQ((*process_)["c"].Count("k", 500), 500);
  EXPECT_NEAR(a().Count("k", 40'000) * 115, 950'000, 100'000);
  EXPECT_NEAR(b().Count("k", 100, 50'000) * 50'000, 950'000, 100'000);
}

TEST_P(BehindTest, WhatIsWrittenDuringASaveServesBothSnapshots) {
  for (const bool published : {false, true}) {
    a().Fill("k", 5000);
    Serve(1s);
    const std::string value = published ? "second" : "first";
    const absl::Status saved = process_->Save([&](Progress progress) {
      a().Set("changed", value);
      b().Flush();
      b().Set("after", value);
      Serve(500ms);
      return published || progress.done < 5000 ? absl::OkStatus() : absl::AbortedError("killed");
    });
    EXPECT_EQ(saved.ok(), published);
    Crash();
    EXPECT_EQ(a().Count("k", 5000), 5000);
    EXPECT_EQ(a().Value("changed"), value);
    EXPECT_EQ(b().Value("after"), value);
    EXPECT_EQ(restored().items.damaged, 0);
  }
}

TEST_P(BehindTest, ASaveFreesWhatWasWrittenBeforeIt) {
  for (int round = 0; round < 10; ++round, Serve(1s)) a().Fill("k", 1000, 1000);
  Restart();
  uint64_t bytes = 0;
  for (const auto& [name, content] : ReadFiles(machine_.path)) bytes += content.size();
  EXPECT_LT(bytes, 1'100'000);
}

TEST_P(BehindTest, ATenantThatCameAfterTheSaveIsKeptUnlessItMissesARun) {
  Save();
  machine_.tenants.push_back({.name = "c"});
  process_->Reconfigure(machine_.tenants);
  (*process_)["c"].Set("k", "v");
  Serve(1s);
  Crash();
  EXPECT_EQ((*process_)["c"].Value("k"), "v");
  machine_.tenants.pop_back();
  Crash();
  machine_.tenants.push_back({.name = "c"});
  Crash();
  EXPECT_FALSE((*process_)["c"].Value("k"));
}

TEST_P(BehindTest, ATenantThatPersistsAgainIsWrittenAgain) {
  a().Fill("k", 100);
  Serve(1s);
  process_->journal.Follow({});
  a().Delete("k0");
  process_->Reconfigure(machine_.tenants);
  Serve(1s);
  Crash();
  EXPECT_EQ(a().Count("k", 100), 99);
}

TEST_P(BehindTest, DamageToAVolumeLosesOnlyItsItems) {
  a().Set("saved", "v");
  a().Set("changed", "old");
  Save();
  a().Set("changed", "new");
  Serve(1s);
  b().Set("later", "v");
  Serve(1s);
  process_.reset();
  Files files = ReadFiles(machine_.path);
  for (auto& [name, bytes] : files) {
    if (Contains(name, ".volume-")) bytes[0] ^= 1;
  }
  machine_.path = WriteFiles(files);
  Crash();
  EXPECT_EQ(restored().items.damaged, 1);
  EXPECT_EQ(restored().items.restored, 2);
  EXPECT_FALSE(a().Value("changed"));
}

TEST_P(BehindTest, AVolumeThatCannotBeWrittenCostsNothingThatIsSaved) {
  a().Fill("k", 100);
  Serve(1s);
  machine_.faults.fail_volumes = true;
  a().Set("k0", "new");
  Serve(1s);
  EXPECT_TRUE(process_->journal.state().halted);
  EXPECT_EQ(Kept(), 99);
  Crash();
  EXPECT_EQ(a().Count("k", 100), 99);
}

TEST_P(BehindTest, WhatIsTooOldWaitsForAnotherTry) {
  a().Fill("k", 100);
  Restart(2h);
  EXPECT_EQ(restored().items.skipped, 100);
  a().Set("k0", "new");
  a().Delete("k1");
  Serve(1s);
  Crash();
  EXPECT_EQ(a().Value("k0"), "new");
  EXPECT_EQ(restored().items.restored, 1);
  a().Delete("k2");
  machine_.settings.max_age = 3h;
  CrashAfterJournal();
  EXPECT_EQ(a().Value("k0"), "new");
  EXPECT_EQ(restored().items.restored, 98);
}

TEST_P(BehindTest, RecordsAndBlocksAreCountedAcrossCrashesUntilASave) {
  for (int i = 0; i < 20; ++i) {
    a().Set("k", "v");
    Serve(250ms);
  }
  const Journal::State before = process_->journal.state();
  EXPECT_GE(before.records, 20);
  EXPECT_GE(before.blocks, 10);
  Crash();
  EXPECT_EQ(process_->journal.state().records, before.records + 1);
  EXPECT_EQ(process_->journal.state().blocks, before.blocks);
  Save();
  EXPECT_EQ(process_->journal.state().records + process_->journal.state().blocks, 0);
}

TEST_P(BehindTest, VoidedOrphansStayOutAndOtherTenantsKeepTheirs) {
  a().Fill("k", 100);
  b().Fill("k", 100);
  Restart(2h);
  process_->journal.VoidOrphans({"a"});
  EXPECT_TRUE(process_->journal.state().unpublished);
  machine_.settings.max_age = 3h;
  Crash();
  EXPECT_EQ(a().Count("k", 100), 0);
  EXPECT_EQ(b().Count("k", 100), 100);
  process_->journal.VoidOrphans({"b"});
  Crash();
  EXPECT_EQ(b().Count("k", 100), 100);
}

TEST_P(BehindTest, ChangesDuringARestoreWinAlsoAcrossACrashInIt) {
  a().Fill("k", 5000);
  b().Fill("k", 5000);
  machine_.open_ports = true;
  Restart();
  a().Set("k0", "new");
  a().Delete("k1");
  a().Touch("k2", a().In(1));
  b().Flush();
  Serve(1s);
  const absl::Status killed = process_->Load([](Progress progress) {
    return progress.done < 1000 ? absl::OkStatus() : absl::AbortedError("killed");
  });
  EXPECT_TRUE(absl::IsAborted(killed));
  Crash();
  a().Delete("k3");
  ASSERT_OK(process_->Load());
  EXPECT_EQ(a().Value("k0"), "new");
  EXPECT_EQ(restored().items.restored, 4997);
  EXPECT_EQ(b().Count("k", 5000), 0);
}

TEST_P(BehindTest, EachTenantsHottestItemsComeFirst) {
  a().Fill("k", 8000, 1000);
  for (int i = 0; i < 2 * 4000; ++i) a().Fetch("k" + std::to_string(i / 2));
  b().Fill("k", 2000, 1000);
  for (int i = 0; i < 100; ++i) b().Fetch("k" + std::to_string(i));
  machine_.open_ports = true;
  Restart();
  process_
      ->Load([](Progress progress) {
        return progress.done < 500 ? absl::OkStatus() : absl::AbortedError("enough");
      })
      .IgnoreError();
  EXPECT_EQ(b().Count("k", 100, 1000), 100);
  EXPECT_GT(a().Count("k", 4000, 1000), 100);
  EXPECT_EQ(a().Count("k", 8000, 1000), a().Count("k", 4000, 1000));
}

}  // namespace
}  // namespace slabcached::snapshot
