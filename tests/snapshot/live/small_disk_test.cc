// Saves on a disk that has no room for two snapshots.

#include <filesystem>

#include "snapshot/errors.h"
#include "snapshot/manager.h"
#include "snapshot/stores/file_store.h"
#include "tests/snapshot/rig.h"

namespace slabcached::snapshot {
namespace {

constexpr int kItems = 2000;
constexpr size_t kSize = 1000;

// The file store, whose saves fail once its folder holds 1.6 snapshots.
class SmallDisk final : public Store {
 public:
  explicit SmallDisk(const std::string& folder)
      : folder_(folder), real_(OpenFileStore(folder + "/small").value()) {}

  absl::Status ReadManifest(std::string& out) override { return real_->ReadManifest(out); }
  absl::Status ReadBlock(uint64_t n, std::string& out) override { return real_->ReadBlock(n, out); }
  absl::Status ReadRecord(uint64_t n, std::string& out) override {
    return real_->ReadRecord(n, out);
  }
  absl::StatusOr<uint64_t> CountRecords() override { return real_->CountRecords(); }
  absl::StatusOr<std::unique_ptr<Writer>> BeginSave() override {
    return std::make_unique<SmallWriter>(folder_, real_->BeginSave().value());
  }
  absl::Status AppendJournal(std::string_view bytes) override {
    return real_->AppendJournal(bytes);
  }
  absl::Status Drop() override { return real_->Drop(); }
  absl::StatusOr<uint64_t> AppendToVolume(uint64_t, std::string_view) override { return Full(); }
  absl::Status ReadVolume(uint64_t, uint64_t, std::string&) override {
    return absl::DataLossError("there are no volumes");
  }
  absl::Status FreeVolumesBefore(uint64_t) override { return absl::OkStatus(); }

 private:
  class SmallWriter final : public Writer {
   public:
    SmallWriter(std::string folder, std::unique_ptr<Writer> real)
        : folder_(std::move(folder)), real_(std::move(real)) {}

    absl::Status Add(std::string_view block) override {
      uint64_t used = block.size();
      for (const auto& file : std::filesystem::directory_iterator(folder_))
        used += file.file_size();
      return used > kItems * kSize * 16 / 10 ? Full() : real_->Add(block);
    }
    absl::Status Sync() override { return real_->Sync(); }
    absl::Status Publish(std::string_view manifest) override { return real_->Publish(manifest); }

   private:
    const std::string folder_;
    const std::unique_ptr<Writer> real_;
  };

  static absl::Status Full() { return absl::ResourceExhaustedError("No space left on device"); }

  const std::string folder_;
  const std::unique_ptr<Store> real_;
};

class SmallDiskTest : public testing::Test {
 protected:
  SmallDiskTest() {
    Start();
    a().Fill("k", kItems, kSize);
    EXPECT_OK(manager_->Save());
  }

  void Start() {
    manager_.reset();
    registry_ = tenants::Registry::Create({.memory = 16 * kMiB}, {{.name = "a"}}, clock_).value();
    const StoreRegistry stores({.name = "small", .open = [](const StoreRequest& request) {
                                  return std::unique_ptr<Store>(new SmallDisk(request.folder));
                                }});
    manager_ = Manager::Open({.path = path_}, stores, *registry_, log_).value();
    manager_->SetTenants({"a"});
    ASSERT_OK(manager_->Restore());
  }
  Client a() { return Client(registry_->Find("a")); }

  const std::string path_ = NewPath();
  base::FakeClock clock_;
  RecordingLog log_;
  std::unique_ptr<tenants::Registry> registry_;
  std::unique_ptr<Manager> manager_;
};

TEST_F(SmallDiskTest, ASnapshotThatIsAllVoidGivesWayToAnySave) {
  a().Fill("k", kItems, kSize);
  EXPECT_OK(manager_->Save());
  a().Flush();
  a().Fill("k", kItems, kSize);
  EXPECT_OK(manager_->Close());
  Start();
  EXPECT_EQ(a().Count("k", kItems, kSize), kItems);
}

TEST_F(SmallDiskTest, AUsefulOneGivesWayOnlyToAFinalSave) {
  a().Fill("k", kItems / 2, kSize);
  EXPECT_FALSE(manager_->Save().ok());
  EXPECT_EQ(manager_->report().kept_items, kItems / 2);
  EXPECT_OK(manager_->Close());
  Start();
  EXPECT_EQ(a().Count("k", kItems, kSize), kItems);
}

TEST_F(SmallDiskTest, AUsefulOneStaysIfTheFinalSaveWouldNotFitAnyway) {
  a().Fill("more", kItems, kSize);
  EXPECT_TRUE(absl::IsResourceExhausted(manager_->Close()));
  Start();
  EXPECT_EQ(a().Count("k", kItems, kSize), kItems);
}

}  // namespace
}  // namespace slabcached::snapshot
