// The manager, with its threads.

#include "snapshot/manager.h"

#include <atomic>
#include <thread>

#include "tenants/maintenance.h"
#include "tests/snapshot/rig.h"

namespace slabcached::snapshot {
namespace {

using std::chrono::hours;
using std::chrono::minutes;
using std::chrono::seconds;

class ManagerTest : public testing::TestWithParam<StoreKind> {
 protected:
  ManagerTest() { Start(); }

  void Open() {
    manager_.reset();
    registry_ = tenants::Registry::Create({.memory = 32 * kMiB, .lanes = 2}, both_, clock_).value();
    manager_ = Manager::Open(settings_, *registry_, log_).value();
    manager_->SetTenants({"a"});
  }
  void Start() {
    Open();
    ASSERT_OK(manager_->Restore());
  }
  // Starts from a copy of the folder, as a kill would have left it. No save may be running.
  void StartFrom(const Files& files) {
    settings_.path = WriteFiles(files);
    Start();
  }
  template <typename Condition>
  void WaitUntil(Condition holds) {
    for (int i = 0; i < 12'000 && !holds(manager_->report()); ++i) {
      std::this_thread::sleep_for(std::chrono::milliseconds(5));
    }
    ASSERT_TRUE(holds(manager_->report())) << log_.text();
  }
  Client a() { return Client(registry_->Find("a")); }
  Client b() { return Client(registry_->Find("b")); }

  const std::vector<tenants::TenantOptions> both_{{.name = "a"}, {.name = "b"}};
  Settings settings_{.path = NewPath(), .store = GetParam()};
  base::FakeClock clock_;
  RecordingLog log_;
  std::unique_ptr<tenants::Registry> registry_;
  std::unique_ptr<Manager> manager_;
};

INSTANTIATE_TEST_SUITE_P(, ManagerTest, testing::ValuesIn(StoreKinds()),
                         testing::PrintToStringParamName());

TEST_P(ManagerTest, ClosesAndRestoresTheTenantsThatPersist) {
  a().Fill("k", 100);
  b().Set("k", "not for the disk");
  ASSERT_OK(manager_->Close());
  for (const auto& [name, bytes] : ReadFiles(settings_.path)) {
    EXPECT_FALSE(Contains(bytes, "not for the disk")) << name;
  }
  clock_.Advance(seconds(7));
  Start();
  EXPECT_EQ(a().Count("k", 100), 100);
  const Report report = manager_->report();
  EXPECT_EQ(report.restore->items.restored, 100);
  EXPECT_FALSE(report.restore->after_crash);
  EXPECT_EQ(report.snapshot->age, seconds(7));
  EXPECT_TRUE(Contains(log_.text(), "saved 100 items"));
  EXPECT_TRUE(Contains(log_.text(), "restored 100 items"));
}

TEST_P(ManagerTest, ACancelledRestoreLeavesTheSnapshotAlone) {
  a().Fill("k", 100);
  ASSERT_OK(manager_->Close());
  Open();
  const Files before = ReadFiles(settings_.path);
  manager_->CancelRestore();
  EXPECT_TRUE(absl::IsCancelled(manager_->Restore()));
  EXPECT_OK(manager_->Close());
  manager_.reset();
  EXPECT_TRUE(ReadFiles(settings_.path) == before);
}

TEST_P(ManagerTest, ACancellationThatComesTooLateSparesTheSaves) {
  struct CancellingLog final : base::Log {
    bool Enabled(Level) const override { return true; }
    void Write(Level, std::string_view message) override {
      if (message.ends_with("starting cold")) manager->CancelRestore();
    }
    Manager* manager = nullptr;
  } log;
  manager_.reset();
  manager_ = Manager::Open(settings_, *registry_, log).value();
  log.manager = manager_.get();
  EXPECT_OK(manager_->Restore());
  manager_->RequestSave();
  WaitUntil([](const Report& report) { return report.saves == 1; });
  manager_.reset();
}

TEST_P(ManagerTest, SavesOnTheIntervalOnlyAfterAChange) {
  settings_.interval = minutes(10);
  manager_->SetSchedule(settings_);
  a().Set("k", "v");
  clock_.Advance(minutes(10));
  WaitUntil([](const Report& report) { return report.saves == 1; });
  // Each of these heartbeats takes a turn of the journal's thread, as long as one of the saver's.
  for (int i = 0; i < 2; ++i) {
    const uint64_t before = manager_->report().written.journal;
    clock_.Advance(minutes(10));
    WaitUntil([&](const Report& report) { return report.written.journal != before; });
  }
  EXPECT_EQ(manager_->report().saves, 1);
}

TEST_P(ManagerTest, ReportsWhatACrashWouldKeep) {
  a().Fill("k", 100);
  b().Fill("k", 100);
  EXPECT_EQ(manager_->report().kept_share(), 0);
  clock_.Advance(seconds(1));
  WaitUntil([](const Report& report) { return report.kept_items == 100 && report.written.behind; });
  EXPECT_EQ(manager_->report().kept_share(), 1);
  Start();
  EXPECT_EQ(a().Count("k", 100), 100);
}

TEST_P(ManagerTest, ASaveThatFallsDueKeepsToTheBudgetUntilSomeoneWaits) {
  a().Fill("k", 5000, 1000);
  ASSERT_OK(manager_->Save());
  const uint64_t before = manager_->report().written.saves;
  settings_.interval = seconds(1);
  manager_->SetSchedule(settings_);
  a().Delete("k0");
  clock_.Advance(seconds(1));
  WaitUntil([&](const Report& report) { return report.written.saves > before + kMiB; });
  EXPECT_LT(manager_->report().written.saves, before + 2 * kMiB);
  ASSERT_OK(manager_->Save());
  EXPECT_EQ(manager_->report().saves, 3);
}

TEST_P(ManagerTest, AStopDuringAnOpenRestoreLosesNothing) {
  a().Fill("k", 50'000);
  ASSERT_OK(manager_->Close());
  settings_.restore_wait = seconds(0);
  Start();
  a().Delete("k0");
  a().Set("new", "v");
  ASSERT_OK(manager_->Close());
  Start();
  manager_->AwaitRestore();
  EXPECT_EQ(a().Count("k", 50'000), 49'999);
  EXPECT_EQ(a().Value("new"), "v");
  EXPECT_FALSE(manager_->report().restore->after_crash);
}

TEST_P(ManagerTest, AStartThatIsTooLateCanBeStoppedAndTriedAgain) {
  a().Fill("k", 100);
  ASSERT_OK(manager_->Close());
  clock_.Advance(hours(2));
  Start();
  EXPECT_EQ(a().Count("k", 100), 0);
  ASSERT_OK(manager_->Close());
  settings_.max_age = hours(3);
  settings_.after_crash = AfterCrash::kDiscard;
  Start();
  EXPECT_EQ(a().Count("k", 100), 100);
}

TEST_P(ManagerTest, AWriteDoesNotCostWhatMaxAgeLeftOutForAnHour) {
  manager_.reset();
  registry_ = tenants::Registry::Create({.memory = 128 * kMiB}, both_, clock_).value();
  manager_ = Manager::Open(settings_, *registry_, log_).value();
  manager_->SetTenants({"a"});
  ASSERT_OK(manager_->Restore());
  a().Fill("k", 600, 100'000);
  ASSERT_OK(manager_->Close());
  clock_.Advance(hours(2));
  settings_.write_budget = 0;
  Start();
  a().Set("k0", "new");
  clock_.Advance(minutes(59));
  std::this_thread::sleep_for(std::chrono::milliseconds(800));
  EXPECT_EQ(manager_->report().snapshot.value().items, 600);
  clock_.Advance(minutes(2));
  WaitUntil([](const Report& report) { return report.saves == 1; });
}

TEST_P(ManagerTest, AFullDiskAtTheStartKeepsThePortsClosedUntilAllIsIn) {
  a().Fill("k", 50'000);
  ASSERT_OK(manager_->Close());
  settings_.restore_wait = seconds(0);
  Open();
  {
    const FullDisk full(100);
    ASSERT_OK(manager_->Restore());
  }
  EXPECT_EQ(a().Count("k", 50'000), 50'000) << log_.text();
  EXPECT_EQ(manager_->report().journal_failures, 1);
  a().Delete("k0");
  Start();
  manager_->AwaitRestore();
  EXPECT_FALSE(a().Value("k0"));
}

TEST_P(ManagerTest, TheNextSaveMakesAnEmptiedOrRemovedFolderWhole) {
  for (const bool remade : {true, false}) {
    a().Fill("k", 100);
    ASSERT_OK(manager_->Save());
    ASSERT_OK(RemoveAll(settings_.path));
    if (remade) ASSERT_OK(MakeFolder(settings_.path));
    const uint64_t cas = a().Set("last", "v");
    ASSERT_OK(manager_->Close());
    EXPECT_FALSE(OpenFolder(settings_.path, GetParam()).ok());
    Start();
    EXPECT_EQ(a().Count("k", 100), 100);
    EXPECT_EQ(a().Info("last").value().cas, cas);
    EXPECT_LT(a().Set("last", "v"), uint64_t{1} << 40);
  }
}

TEST_P(ManagerTest, AFolderThatNeverHadASaveTakesAnotherStore) {
  for (const StoreKind other : StoreKinds()) {
    settings_.store = other;
    Start();
    EXPECT_EQ(manager_->report().store, other);
  }
}

TEST_P(ManagerTest, ALongJournalBringsANewSnapshot) {
  // What is left out for its age makes every key count.
  a().Set("k", "v");
  ASSERT_OK(manager_->Close());
  clock_.Advance(hours(2));
  Start();
  const Client client = a();
  for (int i = 0; i < 1'100'000; ++i) client.Delete(std::to_string(i));
  clock_.Advance(seconds(5));
  WaitUntil([](const Report& report) { return report.saves == 1; });
}

TEST_P(ManagerTest, NoCasValueIsGivenOutTwice) {
  uint64_t last = 0;
  const auto expect_fresh = [&](const char* after) {
    for (const Client& client : {a(), b()}) EXPECT_GT(client.Set("k", "v"), last) << after;
    a().Fill("k", 1000);
    b().Fill("k", 1000);
    last = std::max(a().Set("k", "v"), b().Set("k", "v"));
    EXPECT_LT(last, uint64_t{1} << 53);
  };
  expect_fresh("nothing");
  StartFrom(ReadFiles(settings_.path));
  expect_fresh("a crash with no snapshot");
  ASSERT_OK(manager_->Close());
  clock_.Advance(hours(2));
  Start();
  expect_fresh("a snapshot that was too old");
  Files damaged = ReadFiles(settings_.path);
  for (auto& [name, bytes] : damaged) bytes = "damaged";
  StartFrom(damaged);
  expect_fresh("damage to every file");
}

TEST_P(ManagerTest, ATenantThatReturnsIsAboveTheCasValuesOfItsLastRequests) {
  const Client leaving = b();
  ASSERT_OK(registry_->Reconfigure(32 * kMiB, {both_[0]}));
  manager_->SetTenants({"a"});
  // Sessions hear of the change only after the manager has.
  leaving.cache().RaiseCasFloor(leaving.cache().cas_ceiling() + 1'000'000);
  const uint64_t last = leaving.cache().cas_ceiling();
  ASSERT_OK(registry_->Reconfigure(32 * kMiB, both_));
  manager_->SetTenants({"a"});
  EXPECT_GE(b().Set("k", "v"), last);
}

TEST_P(ManagerTest, DamageMeansAColdStartWithTheFilesKept) {
  a().Fill("k", 10);
  ASSERT_OK(manager_->Close());
  manager_.reset();
  Files files = ReadFiles(settings_.path);
  files.erase("slabcached.state");
  for (auto& [name, bytes] : files) bytes.resize(bytes.size() / 2);
  StartFrom(files);
  EXPECT_EQ(a().Count("k", 10), 0);
  EXPECT_TRUE(Contains(log_.text(), "are kept in " + settings_.path + "/damaged-1"));
  EXPECT_TRUE(Contains(manager_->report().restore->cold_start_cause, "damaged"));
  EXPECT_OK(manager_->Save());
  EXPECT_TRUE(ReadFiles(settings_.path + "/damaged-1") == files);
}

TEST_P(ManagerTest, AFullDiskIsCountedAndFailsTheFinalSave) {
  a().Fill("k", 10);
  ASSERT_OK(manager_->Save());
  a().Fill("more", 10'000);
  {
    const FullDisk full(500'000);
    EXPECT_FALSE(manager_->Save().ok());
    EXPECT_EQ(manager_->report().save_failures, 1);
    EXPECT_TRUE(Contains(manager_->report().last_save_error, "File too large"));
    a().Delete("k0");
    EXPECT_FALSE(manager_->Close().ok());
  }
  Start();
  EXPECT_EQ(a().Count("k", 10), 9);
}

TEST_P(ManagerTest, AJournalThatCannotBeWrittenCostsTheSnapshotUntilTheNextSave) {
  a().Fill("k", 100);
  ASSERT_OK(manager_->Save());
  {
    const FullDisk full(100);
    a().Fill("k", 100);
    WaitUntil([](const Report& report) { return report.journal_failures == 1; });
    EXPECT_FALSE(manager_->report().snapshot);
  }
  clock_.Advance(seconds(30));
  WaitUntil([](const Report& report) { return report.snapshot && report.snapshot->items == 100; });
}

TEST_P(ManagerTest, SavesWhileWritersAndMaintenanceRun) {
  constexpr int kKeys = 3000;
  a().Fill("still", kKeys);
  std::vector<std::string> latest(kKeys);
  {
    tenants::Maintenance maintenance(*registry_);
    maintenance.Start();
    std::atomic<bool> stop = false;
    const auto write = [&](int parity) {
      const Client client = a();
      for (int i = parity; !stop; i += 2) {
        latest[i % kKeys] = std::to_string(i) + std::string(i % 701, '.');
        client.Set("k" + std::to_string(i % kKeys), latest[i % kKeys]);
      }
    };
    std::thread even(write, 0);
    std::thread odd(write, 1);
    for (int i = 0; i < 4; ++i) {
      manager_->SetTenants(i % 2 == 0 ? std::vector<std::string>{"a", "b"}
                                      : std::vector<std::string>{"a"});
      clock_.Advance(seconds(1));
      EXPECT_OK(manager_->Save());
    }
    stop = true;
    even.join();
    odd.join();
  }
  Start();
  EXPECT_EQ(a().Count("still", kKeys), kKeys);
  for (int i = 0; i < kKeys; ++i) {
    EXPECT_EQ(a().Value("k" + std::to_string(i)).value_or(latest[i]), latest[i]);
  }
}

}  // namespace
}  // namespace slabcached::snapshot
