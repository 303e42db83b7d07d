// A store that is not built in: its registration, its options and its folder.

#include "snapshot/built_in_stores.h"
#include "snapshot/errors.h"
#include "snapshot/manager.h"
#include "tests/snapshot/rig.h"

namespace slabcached::snapshot {
namespace {

testing::AssertionResult Refused(const absl::Status& status, const std::string& cause) {
  return testing::AssertionResult(!status.ok() && Contains(Message(status), cause)) << status;
}

// Its snapshot is damaged until it is dropped.
class DamagedStore final : public Store {
 public:
  absl::Status ReadManifest(std::string&) override { return state_; }
  absl::Status ReadBlock(uint64_t, std::string&) override { return state_; }
  absl::Status ReadRecord(uint64_t, std::string&) override { return state_; }
  absl::StatusOr<std::unique_ptr<Writer>> BeginSave() override { return state_; }
  absl::Status AppendJournal(std::string_view) override { return state_; }
  absl::StatusOr<uint64_t> CountRecords() override { return state_; }
  absl::StatusOr<uint64_t> AppendToVolume(uint64_t, std::string_view) override { return state_; }
  absl::Status ReadVolume(uint64_t, uint64_t, std::string&) override { return state_; }
  absl::Status FreeVolumesBefore(uint64_t) override { return state_; }
  absl::Status Drop() override {
    state_ = absl::NotFoundError("dropped");
    return absl::OkStatus();
  }

 private:
  absl::Status state_ = absl::DataLossError("rotten");
};

class OutsideStoreTest : public testing::Test {
 protected:
  absl::Status Start() {
    manager_.reset();
    registry_ = tenants::Registry::Create({.memory = 8 * kMiB}, {{.name = "a"}}, clock_).value();
    auto manager = Manager::Open(settings_, stores_, *registry_, log_);
    if (!manager.ok()) return manager.status();
    manager_ = *std::move(manager);
    manager_->SetTenants({"a"});
    return manager_->Restore();
  }
  Client a() { return Client(registry_->Find("a")); }
  void Choose(const std::string& name) {
    settings_.store_name = name;
    settings_.store_options.clear();
  }

  StoreRegistry stores_ = BuiltInStores().With(ElsewhereStore());
  Settings settings_{
      .path = NewPath(), .store_name = "elsewhere", .store_options = {{"file", NewPath()}}};
  base::FakeClock clock_{kFirstWall};
  RecordingLog log_;
  std::unique_ptr<tenants::Registry> registry_;
  std::unique_ptr<Manager> manager_;
};

TEST_F(OutsideStoreTest, KeepsTheSnapshotOutsideTheFolder) {
  ASSERT_OK(Start());
  EXPECT_LT(a().Set("key", "value"), 1000);
  ASSERT_OK(manager_->Close());
  ASSERT_OK(Start());
  EXPECT_EQ(a().Value("key"), "value");
  EXPECT_EQ(manager_->report().store, kOtherStore);
  EXPECT_EQ(manager_->report().store_name, "elsewhere");
  EXPECT_EQ(ListFolder(settings_.path).value(),
            (std::vector<std::string>{"slabcached.state", "slabcached.store"}));
}

TEST_F(OutsideStoreTest, ANewFolderRestoresAndRepeatsNoCasValue) {
  ASSERT_OK(Start());
  a().Set("key", "value");
  ASSERT_OK(manager_->Save());
  uint64_t last_cas = 0;
  for (int i = 0; i < 100'000; ++i) last_cas = a().Set("later", "value");
  settings_.path = NewPath();
  ASSERT_OK(Start());
  EXPECT_EQ(a().Value("key"), "value");
  EXPECT_GT(a().Set("later", "value"), last_cas);
}

TEST_F(OutsideStoreTest, ItsFolderIsFreeUntilItsFirstSave) {
  ASSERT_OK(Start());
  Choose("file");
  ASSERT_OK(Start());
  EXPECT_EQ(ListFolder(settings_.path).value(), std::vector<std::string>{"slabcached.state"});
}

TEST_F(OutsideStoreTest, ItsFolderTakesNoOtherStore) {
  ASSERT_OK(Start());
  ASSERT_OK(manager_->Save());
  manager_.reset();
  const Files before = ReadFiles(settings_.path);
  Choose("file");
  EXPECT_TRUE(Refused(Start(), "holds a snapshot of the \"elsewhere\" store, not \"file\""));
  Choose("");
  EXPECT_TRUE(Refused(Start(), "the \"elsewhere\" store needs the option file"));
  stores_ = BuiltInStores();
  EXPECT_TRUE(Refused(Start(), "this program lacks: \"elsewhere\" is not one of"));
  EXPECT_TRUE(ReadFiles(settings_.path) == before);
  WriteFile(settings_.path + "/slabcached.store", std::string(1000, '\0'));
  EXPECT_TRUE(Refused(Start(), "slabcached.store is damaged"));
}

TEST_F(OutsideStoreTest, TakesNoOtherStoresFolder) {
  settings_.path = WriteFiles({{"slabcached.state", ""}, {"snapshot.slab", ""}});
  stores_ = StoreRegistry(ElsewhereStore());
  EXPECT_TRUE(Refused(Start(), "holds a snapshot of the \"file\" store, not \"elsewhere\""));
}

TEST_F(OutsideStoreTest, AStoreThatDoesNotOpenLeavesTheFolderFree) {
  settings_.store_options["file"] = NewPath() + "/missing";
  EXPECT_TRUE(Refused(Start(), "out of reach"));
  Choose("file");
  EXPECT_OK(Start());
}

TEST_F(OutsideStoreTest, DamageThatCannotBeSetAsideIsDropped) {
  stores_ = StoreRegistry({.name = "damaged", .open = [](const StoreRequest&) {
                             return std::unique_ptr<Store>(new DamagedStore);
                           }});
  Choose("");
  ASSERT_OK(Start());
  EXPECT_TRUE(Contains(log_.text(), "rotten; its files cannot be kept")) << log_.text();
  EXPECT_FALSE(Exists(settings_.path + "/damaged-1"));
  EXPECT_TRUE(Refused(manager_->Save(), "dropped"));
}

TEST_F(OutsideStoreTest, BadSettingsAreRefusedBeforeTheFolderIsMade) {
  settings_.store_options["fil"] = "x";
  EXPECT_TRUE(Refused(Start(), "the \"elsewhere\" store has no option fil; it has file"));
  settings_.store_name = "";
  EXPECT_TRUE(Refused(Start(), "need the store's name"));
  Choose("s3");
  EXPECT_TRUE(Refused(Start(), "\"s3\" is not one of"));
  EXPECT_TRUE(Refused(Start(), ", elsewhere"));
  EXPECT_FALSE(Exists(settings_.path));
}

TEST(StoreRegistryTest, TheDefaultIsTheFirstThatNeedsNoOptions) {
  const StoreRegistry stores(ElsewhereStore());
  EXPECT_EQ(stores.Default().name, "elsewhere");
  EXPECT_EQ(stores.With({.name = "plain", .open = ElsewhereStore().open}).Default().name, "plain");
  EXPECT_EQ(BuiltInStores().Default().name, StoreKindName(StoreKinds().back()));
}

TEST(StoreRegistryTest, AbortsOnAMalformedType) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const auto add = [](const std::string& name, const std::string& key) {
    return BuiltInStores().With({.name = name, .options = {{key}}, .open = ElsewhereStore().open});
  };
  EXPECT_EQ(add("s3", "s3.bucket").types().back().name, "s3");
  EXPECT_DEATH(add("file", "key"), "\"file\": the name is taken");
  EXPECT_DEATH(add("S3", "key"), "a name is 1 to 32 lower-case");
  EXPECT_DEATH(add("s3", "path"), "the key path is taken");
  EXPECT_DEATH(add("s3", "Bucket"), "is not lower-case");
  EXPECT_DEATH(StoreRegistry({.name = "s3"}), "it has no `open`");
}

}  // namespace
}  // namespace slabcached::snapshot
