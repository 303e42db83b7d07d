// Writes that fail and files that rot: the cache may be colder, and is never wrong.

#include <linux/capability.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>

#include "snapshot/stores/files.h"
#include "tests/snapshot/rig.h"

namespace slabcached::snapshot {
namespace {

class FaultTest : public testing::TestWithParam<StoreKind> {};

INSTANTIATE_TEST_SUITE_P(, FaultTest, testing::ValuesIn(StoreKinds()),
                         testing::PrintToStringParamName());

// A snapshot of 2000 keys in "a" and 10 in "b", and a journal that voids a's first three.
Files CrashedFolder(StoreKind store) {
  Machine machine{.store = store};
  {
    Process process(machine);
    process["a"].Fill("k", 2000);
    process["b"].Fill("k", 10);
    EXPECT_OK(process.Save([&](Progress progress) {
      if (progress.done >= 2000) process["a"].Delete("k0");
      return absl::OkStatus();
    }));
    for (const char* key : {"k1", "k2"}) {
      process["a"].Delete(key);
      process.journal.Flush();
    }
  }
  return ReadFiles(machine.path);
}

// Restores, changes a key before, during and after a save, and crashes. Returns whether the
// snapshot should have survived.
bool RunWithFaults(Machine& machine) {
  Process process(machine);
  EXPECT_OK(process.restored.status());
  const auto change = [&](const char* key) {
    process["a"].Delete(key);
    process.journal.Flush();
    return absl::OkStatus();
  };
  change("k3").IgnoreError();
  if (!process.Save([&](Progress) { return change("k4"); }).ok()) change("k4").IgnoreError();
  change("k5").IgnoreError();
  const Journal::State state = process.journal.state();
  EXPECT_EQ(state.failures != 0, Contains(process.log.text(), "cannot keep the journal"));
  EXPECT_TRUE(state.snapshot || state.failures != 0);
  return state.snapshot.has_value();
}

TEST_P(FaultTest, EachWriteFailsInTurn) {
  const Files start = CrashedFolder(GetParam());
  // Once, which a retry covers; twice; and from then on.
  for (const int failures : {1, 2, 1000}) {
    // The faults are above the store, so the slower one need not see every kind.
    if (GetParam() == StoreKind::kRocksDb && failures != 2) continue;
    int writes = 1;
    for (int first = 0; first < writes; ++first) {
      SCOPED_TRACE(testing::Message() << failures << " from " << first);
      Machine machine{.path = WriteFiles(start), .store = GetParam()};
      machine.faults = {.first = first, .last = first + failures - 1};
      const bool survives = RunWithFaults(machine);
      EXPECT_TRUE(survives || failures > 1);
      writes = std::max(writes, std::exchange(machine.faults, {}).writes);
      const Process next(machine);
      EXPECT_EQ(next["a"].Count("k", 6), 0);
      EXPECT_EQ(next["a"].Count("k", 2000), survives ? 1994 : 0);
    }
    EXPECT_GE(writes, 10);
  }
}

TEST_P(FaultTest, TheJournalOutwaitsASaveThatHasFilledTheDisk) {
  Machine machine{.path = WriteFiles(CrashedFolder(GetParam())), .store = GetParam()};
  {
    Process process(machine);
    const absl::Status saved = process.Save([&](Progress) {
      machine.faults = {.first = 0, .last = 5};
      process["a"].Delete("k3");
      process.journal.Flush();
      return absl::UnavailableError("the disk is full");
    });
    EXPECT_FALSE(saved.ok());
  }
  machine.faults = {};
  EXPECT_EQ(Process(machine)["a"].Count("k", 2000), 1996);
}

TEST_P(FaultTest, RefusesToStartIfASnapshotCanBeNeitherFollowedNorDropped) {
  Machine machine{.path = WriteFiles(CrashedFolder(GetParam())), .store = GetParam()};
  machine.faults = {.first = 0, .last = 1000, .fail_drops = true};
  EXPECT_FALSE(Process(machine).restored.ok());
}

TEST_P(FaultTest, KeepsTryingToDropAStaleSnapshot) {
  Machine machine{.path = WriteFiles(CrashedFolder(GetParam())), .store = GetParam()};
  {
    Process process(machine);
    machine.faults = {.first = 0, .last = 1000, .fail_drops = true};
    process["a"].Delete("k9");
    process.journal.Flush();
    EXPECT_TRUE(Contains(process.log.text(), "remove it before a restart"));
    machine.faults = {};
    process.journal.Flush();
  }
  EXPECT_FALSE(Process(machine)["a"].Value("k9"));
}

TEST_P(FaultTest, ChangesThatOutrunTheDiskCostTheSnapshotAndTheSave) {
  Machine machine{.store = GetParam()};
  machine.limits.buffer_bytes = 32 << 10;
  {
    Process process(machine);
    process["a"].Fill("k", 20'000);
    ASSERT_OK(process.Save());
    const absl::Status saved = process.Save([&](Progress) {
      for (int i = 0; i < 20'000; ++i) process["a"].Delete("k" + std::to_string(i));
      return absl::OkStatus();
    });
    EXPECT_TRUE(absl::IsUnavailable(saved)) << saved;
    EXPECT_EQ(process.journal.state().failures, 1);
  }
  EXPECT_EQ(Process(machine)["a"].Count("k", 10), 0);
}

TEST_P(FaultTest, AFirstSavesJournalIsBoundedAndNotChargedToIt) {
  Machine machine{.store = GetParam()};
  machine.limits.long_bytes = 100;
  Process process(machine);
  process["a"].Fill("k", 100);
  ASSERT_OK(process.Save([&](Progress) {
    for (int round = 0; round < 50; ++round) {
      for (int i = 0; i < 100; ++i)
        process["a"].Touch("k" + std::to_string(i), process["a"].In(100 + round));
      process.journal.Flush();
    }
    EXPECT_GT(process.journal.state().longest_journal(), 1000);
    return absl::OkStatus();
  }));
  const Journal::State state = process.journal.state();
  EXPECT_LT(state.snapshot->journal_bytes, 10'000);
  EXPECT_EQ(state.written.journal, state.snapshot->journal_bytes);
  EXPECT_EQ(state.written.saves, state.snapshot->bytes);
}

// Root may read any file, unless it sets its privileges aside.
void UsePrivileges(bool use) {
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> sets{};
  ASSERT_EQ(syscall(SYS_capget, &header, sets.data()), 0);
  for (auto& set : sets) set.effective = use ? set.permitted : 0;
  ASSERT_EQ(syscall(SYS_capset, &header, sets.data()), 0);
}

TEST_P(FaultTest, AFileThatMayNotBeReadIsNotDamage) {
  const Files sound = CrashedFolder(GetParam());
  int refused = 0;
  for (const auto& [name, bytes] : sound) {
    if (name == "slabcached.state") continue;
    SCOPED_TRACE(name);
    Machine machine{.path = WriteFiles(sound), .store = GetParam()};
    const std::string path = machine.path + "/" + name;
    ASSERT_EQ(chmod(path.c_str(), 0), 0);
    UsePrivileges(false);
    const Process process(machine);
    UsePrivileges(true);
    if (process.restored.ok()) {
      EXPECT_EQ(process["a"].Count("k", 2000), 1997);
      continue;
    }
    ++refused;
    const absl::Status& status = process.restored.status();
    EXPECT_FALSE(absl::IsDataLoss(status)) << status;
    EXPECT_TRUE(Contains(status.ToString(), "Permission denied")) << status;
    ASSERT_EQ(chmod(path.c_str(), S_IRUSR), 0);
    EXPECT_TRUE(ReadFiles(machine.path) == sound);
  }
  EXPECT_GT(refused, 0);
}

// RocksDB opens most table files only when it first needs one of their blocks.
TEST_P(FaultTest, ABlockThatMayNotBeReadStopsTheStart) {
  Machine machine{.store = GetParam()};
  {
    Process process(machine);
    process["a"].Fill("k", 10);
    process.Stop();
  }
  const Files before = ReadFiles(machine.path);
  machine.faults = {.fail_block_reads = true};
  EXPECT_TRUE(absl::IsFailedPrecondition(Process(machine).restored.status()));
  EXPECT_TRUE(ReadFiles(machine.path) == before);
  machine.faults = {};
  EXPECT_EQ(Process(machine)["a"].Count("k", 10), 10);
}

TEST_P(FaultTest, DamageToATablesFooterCostsAtMostThatTable) {
  if (GetParam() == StoreKind::kFile) GTEST_SKIP() << "it has no tables";
  Machine machine{.store = GetParam()};
  {
    Process process(machine);
    process["a"].Fill("k", 2000);
    process.Stop();
  }
  const Files sound = ReadFiles(machine.path);
  int tables = 0;
  for (const auto& [name, bytes] : sound) {
    if (!name.ends_with(".sst")) continue;
    SCOPED_TRACE(name);
    ++tables;
    const bool has_items = bytes.size() > 100'000;
    Files files = sound;
    files[name].back() ^= 1;
    machine.path = WriteFiles(files);
    Process process(machine);
    ASSERT_OK(process.restored.status());
    EXPECT_EQ(process["a"].Count("k", 2000), has_items ? 0 : 2000);
    EXPECT_EQ(Contains(process.log.text(), name), has_items) << process.log.text();
    EXPECT_EQ(process.journal.state().failures, 0);
    EXPECT_OK(process.Save());
  }
  EXPECT_GE(tables, 3);
}

struct Outcomes {
  int whole = 0;
  int partial = 0;
  int cold = 0;
};

void CheckDamaged(StoreKind store, const Files& files, Outcomes& outcomes) {
  Machine machine{.path = WriteFiles(files), .store = store};
  {
    const Process process(machine);
    EXPECT_EQ(process["a"].Count("k", 3), 0);
    const int found = process["a"].Count("k", 2000) + process["b"].Count("k", 10);
    if (process.restored.ok()) {
      const ItemCounts& items = process.restored->items;
      EXPECT_EQ(found + items.changed + items.damaged, 2010);
      EXPECT_EQ(items.damaged != 0, Contains(process.log.text(), "skipping damaged block"));
      ++(items.damaged == 0 ? outcomes.whole : outcomes.partial);
    } else {
      EXPECT_TRUE(absl::IsDataLoss(process.restored.status())) << process.restored.status();
      EXPECT_EQ(found, 0);
      EXPECT_TRUE(ReadFiles(machine.path) == files);
      ++outcomes.cold;
    }
  }
  EXPECT_OK(RemoveAll(machine.path));
}

// Spread over a file, and closer at both ends, where its structure is.
std::vector<size_t> Positions(size_t size, size_t at_each_end) {
  std::vector<size_t> positions;
  if (size == 0) return positions;
  for (size_t i = 0; i < 4; ++i) positions.push_back(size * i / 4);
  for (size_t i = 1; i <= at_each_end && 7 * i < size; ++i) {
    positions.push_back(7 * i);
    positions.push_back(size - 7 * i + 6);
  }
  return positions;
}

TEST_P(FaultTest, FilesAreCutFlippedAndRemoved) {
  const Files sound = CrashedFolder(GetParam());
  Outcomes outcomes;
  for (const auto& [name, bytes] : sound) {
    // RocksDB only writes these.
    if (Contains(name, "OPTIONS")) continue;
    for (const size_t at : Positions(bytes.size(), GetParam() == StoreKind::kFile ? 45 : 2)) {
      SCOPED_TRACE(name + " at " + std::to_string(at));
      Files files = sound;
      files[name][at] ^= static_cast<char>(1 << (at % 8));
      CheckDamaged(GetParam(), files, outcomes);
      files[name].resize(at);
      CheckDamaged(GetParam(), files, outcomes);
    }
    if (name == "snapshot.slab") continue;
    SCOPED_TRACE("without " + name);
    Files files = sound;
    files.erase(name);
    CheckDamaged(GetParam(), files, outcomes);
  }
  EXPECT_GT(outcomes.partial, 0);
  EXPECT_GT(outcomes.cold, 0);
}

}  // namespace
}  // namespace slabcached::snapshot
