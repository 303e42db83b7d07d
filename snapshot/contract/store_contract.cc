#include "snapshot/contract/store_contract.h"

#include <sys/resource.h>
#include <sys/stat.h>

#include <algorithm>
#include <chrono>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <random>
#include <thread>
#include <utility>

#include "gtest/gtest-spi.h"

#define ASSERT_OK(status) ASSERT_EQ((status), absl::OkStatus())
#define EXPECT_OK(status) EXPECT_EQ((status), absl::OkStatus())

namespace slabcached::snapshot {
namespace {

constexpr size_t kMiB = 1 << 20;
constexpr uint64_t kLittleSpace = 100'000;
constexpr char kFolder[] = "/folder";
constexpr char kNoFiles[] = "the store keeps no local files";
// Tells a child where its parent's test is.
constexpr char kScratchVariable[] = "SLABCACHED_CONTRACT_SCRATCH";

// Bytes that do not compress.
std::string Noise(size_t size, uint64_t seed) {
  std::minstd_rand random(seed + 1);
  std::string bytes(size, '\0');
  for (char& byte : bytes) byte = static_cast<char>(random() >> 8);
  return bytes;
}

// While it lives, no file of this process can grow beyond `bytes`.
class FullDisk {
 public:
  explicit FullDisk(rlim_t bytes) {
    std::signal(SIGXFSZ, SIG_IGN);
    getrlimit(RLIMIT_FSIZE, &before_);
    const rlimit limit{std::min(bytes, before_.rlim_cur), before_.rlim_max};
    setrlimit(RLIMIT_FSIZE, &limit);
  }
  ~FullDisk() { setrlimit(RLIMIT_FSIZE, &before_); }

 private:
  rlimit before_{};
};

void WorkAndDie(const std::function<void()>& work) {
  testing::TestPartResultArray results;
  const testing::ScopedFakeTestPartResultReporter reporter(&results);
  work();
  // A child's failures reach its parent only through the way that it ends.
  if (results.size() == 0) std::raise(SIGKILL);
  std::fprintf(stderr, "%s\n", results.GetTestPartResult(0).message());
  std::_Exit(EXIT_FAILURE);
}

}  // namespace

void StoreContract::SetUp() {
  if (const char* parents = std::getenv(kScratchVariable)) {
    scratch_ = parents;
    return;
  }
  scratch_ = std::filesystem::absolute(testing::TempDir()) / "store-contract-XXXXXX";
  ASSERT_NE(mkdtemp(scratch_.data()), nullptr) << scratch_;
  ASSERT_EQ(mkdir((scratch_ + kFolder).c_str(), S_IRWXU), 0);
}

void StoreContract::TearDown() {
  writer_.reset();
  store_.reset();
  std::filesystem::remove_all(scratch_);
}

absl::StatusOr<std::unique_ptr<Store>> StoreContract::Open(const std::string& folder,
                                                           bool writable) const {
  const StoreUnderTest& tested = GetParam();
  const StoreOptions options = tested.options ? tested.options(scratch_) : StoreOptions();
  if (absl::Status status = tested.type.Check(options); !status.ok()) return status;
  return tested.type.open({.folder = folder, .options = options, .writable = writable});
}

Store& StoreContract::store() {
  if (store_ == nullptr) Reopen();
  return *store_;
}

void StoreContract::Reopen(bool writable) {
  writer_.reset();
  store_.reset();
  store_ = Open(scratch_ + kFolder, writable).value();
}

void StoreContract::KillAfter(const std::function<void()>& work) {
  // A child that was only forked would lack the threads of the store's libraries.
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  setenv(kScratchVariable, scratch_.c_str(), /*replace=*/1);
  EXPECT_EXIT(WorkAndDie(work), testing::KilledBySignal(SIGKILL), "");
  unsetenv(kScratchVariable);
}

void StoreContract::Write(const Strings& blocks) {
  writer_.reset();
  writer_ = store().BeginSave().value();
  for (const std::string& block : blocks) EXPECT_OK(writer_->Add(block));
}

void StoreContract::Publish(const std::string& manifest, const Strings& blocks) {
  Write(blocks);
  EXPECT_OK(writer_->Publish(manifest));
  writer_.reset();
}

std::string StoreContract::Manifest() {
  std::string manifest = "to be replaced";
  const absl::Status status = store().ReadManifest(manifest);
  return status.ok() ? manifest : absl::StatusCodeToString(status.code());
}

StoreContract::Strings StoreContract::Records() {
  Strings records;
  for (std::string record;; records.push_back(record)) {
    const absl::Status status = store().ReadRecord(records.size(), record);
    if (absl::IsOutOfRange(status)) {
      EXPECT_EQ(store().CountRecords().value_or(UINT64_MAX), records.size());
      return records;
    }
    if (!status.ok()) return {absl::StatusCodeToString(status.code())};
  }
}

StoreContract::Strings StoreContract::Blocks() {
  Strings blocks;
  for (std::string block; store().ReadBlock(blocks.size(), block).ok();) blocks.push_back(block);
  return blocks;
}

StoreContract::Strings StoreContract::Files() const {
  Strings files;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(scratch_)) {
    if (entry.is_regular_file()) files.push_back(entry.path());
  }
  return files;
}

uint64_t StoreContract::DiskUse() const {
  uint64_t bytes = 0;
  std::error_code gone;
  for (const std::string& file : Files()) {
    const uint64_t size = std::filesystem::file_size(file, gone);
    if (!gone) bytes += size;
  }
  return bytes;
}

TEST_P(StoreContract, StartsEmpty) {
  std::string block;
  EXPECT_EQ(Manifest(), "NOT_FOUND");
  EXPECT_EQ(store().ReadBlock(0, block).code(), absl::StatusCode::kNotFound);
  EXPECT_EQ(Records(), Strings{"NOT_FOUND"});
  EXPECT_EQ(store().CountRecords().status().code(), absl::StatusCode::kNotFound);
  EXPECT_FALSE(store().AppendJournal("record").ok());
  EXPECT_OK(store().Drop());
  EXPECT_OK(store().FreeVolumesBefore(UINT64_MAX));
}

TEST_P(StoreContract, KeepsBlocksManifestAndJournal) {
  const Strings blocks = {"one", std::string("\0\xff", 2), Noise(3 * kMiB, 1)};
  const std::string manifest = Noise(kMiB, 2);
  Publish(manifest, blocks);
  EXPECT_EQ(Records(), Strings{});
  Strings records;
  for (const size_t size : {size_t{5}, 3 * kMiB, size_t{7}}) {
    records.push_back(Noise(size, size));
    ASSERT_OK(store().AppendJournal(records.back()));
    Reopen();
    EXPECT_TRUE(Manifest() == manifest);
    EXPECT_TRUE(Blocks() == blocks);
    EXPECT_TRUE(Records() == records);
  }
}

TEST_P(StoreContract, ReadsInAnyOrderAndBetweenAppends) {
  Publish("manifest", {"a", "b", "c"});
  for (int i = 0; i < 12; ++i) ASSERT_OK(store().AppendJournal(std::to_string(i)));
  Reopen();
  std::string bytes;
  int length = 12;
  for (const int number : {10, 2, 13, 0, 15, 2}) {
    ASSERT_OK(store().ReadRecord(number, bytes));
    EXPECT_EQ(bytes, std::to_string(number));
    ASSERT_OK(store().ReadBlock(number % 3, bytes));
    EXPECT_EQ(bytes, std::string(1, "abc"[number % 3]));
    EXPECT_EQ(store().ReadRecord(length + number, bytes).code(), absl::StatusCode::kOutOfRange);
    ASSERT_OK(store().AppendJournal(std::to_string(length++)));
  }
}

TEST_P(StoreContract, AMissingBlockIsDamage) {
  Publish("manifest", {"a"});
  std::string block;
  EXPECT_EQ(store().ReadBlock(1, block).code(), absl::StatusCode::kDataLoss);
}

TEST_P(StoreContract, ASaveReplacesAllOfTheSnapshotBefore) {
  Publish("old", {"a", "b", "c", "d"});
  Write({"e", "f"});
  ASSERT_OK(writer_->Sync());
  ASSERT_OK(store().AppendJournal("for the old"));
  EXPECT_EQ(Manifest(), "old");
  EXPECT_EQ(Records(), Strings{"for the old"});
  ASSERT_OK(writer_->Add("g"));
  ASSERT_OK(writer_->Publish("new"));
  ASSERT_OK(store().AppendJournal("for the new"));
  for (int round = 0; round < 2; ++round, Reopen(/*writable=*/false)) {
    EXPECT_EQ(Manifest(), "new");
    EXPECT_EQ(Blocks(), (Strings{"e", "f", "g"}));
    EXPECT_EQ(Records(), Strings{"for the new"});
  }
}

TEST_P(StoreContract, ASaveThatIsGivenUpLeavesNoTrace) {
  Publish("old", {"a"});
  Write({"b", "c"});
  ASSERT_OK(writer_->Sync());
  writer_.reset();
  EXPECT_EQ(Blocks(), Strings{"a"});
  Publish("new", {"d"});
  EXPECT_EQ(Blocks(), Strings{"d"});
}

TEST_P(StoreContract, ASaveRunsBesideTheJournal) {
  Publish("old");
  Write({});
  const Strings blocks(50, Noise(20'000, 0));
  const Strings records(20, "record");
  std::thread saver([&] {
    for (const std::string& block : blocks) EXPECT_OK(writer_->Add(block));
    EXPECT_OK(writer_->Sync());
  });
  for (const std::string& record : records) EXPECT_OK(store().AppendJournal(record));
  saver.join();
  EXPECT_EQ(Records(), records);
  ASSERT_OK(writer_->Publish("new"));
  saver = std::thread([&] { writer_.reset(); });
  for (const std::string& record : records) EXPECT_OK(store().AppendJournal(record));
  saver.join();
  EXPECT_TRUE(Blocks() == blocks);
  EXPECT_EQ(Records(), records);
}

TEST_P(StoreContract, AKillBeforePublishLeavesTheSnapshotBefore) {
  KillAfter([&] {
    Publish("old", {"a"});
    Write({"b", "c"});
    ASSERT_OK(writer_->Sync());
    ASSERT_OK(store().AppendJournal("for the old"));
  });
  for (const bool writable : {false, true}) {
    Reopen(writable);
    EXPECT_EQ(Manifest(), "old");
    EXPECT_EQ(Blocks(), Strings{"a"});
    EXPECT_EQ(Records(), Strings{"for the old"});
  }
  Publish("newer", {"d"});
  EXPECT_EQ(Blocks(), Strings{"d"});
}

// Save N has the manifest "N", N % 3 + 1 blocks of that text, and then up to three records of it.
TEST_P(StoreContract, AKillAtAnyMomentLeavesOneWholeSnapshot) {
  const auto blocks_of = [](int save) { return Strings(save % 3 + 1, std::to_string(save)); };
  KillAfter([&] {
    Publish("0", blocks_of(0));
    std::thread([] {
      std::this_thread::sleep_for(std::chrono::microseconds(std::random_device()() % 100'000));
      std::raise(SIGKILL);
    }).detach();
    for (int save = 1;; ++save) {
      Write(blocks_of(save));
      ASSERT_OK(writer_->Publish(std::to_string(save)));
      for (int i = 0; i < 3; ++i) ASSERT_OK(store().AppendJournal(std::to_string(save)));
    }
  });
  const std::string manifest = Manifest();
  const int save = std::atoi(manifest.c_str());
  ASSERT_EQ(manifest, std::to_string(save));
  EXPECT_EQ(Blocks(), blocks_of(save));
  Strings records(Records().size(), manifest);
  EXPECT_LE(records.size(), 3U);
  records.emplace_back("after the kill");
  ASSERT_OK(store().AppendJournal(records.back()));
  EXPECT_EQ(Records(), records);
}

TEST_P(StoreContract, ADropOutlastsAKill) {
  KillAfter([&] {
    Publish("old", {"a"});
    Write({"b"});
    const FullDisk full(GetParam().keeps_local_files ? 64 : RLIM_INFINITY);
    EXPECT_OK(store().Drop());
  });
  EXPECT_EQ(Manifest(), "NOT_FOUND");
  EXPECT_FALSE(store().AppendJournal("record").ok());
}

TEST_P(StoreContract, ADropSparesAWriter) {
  Publish("old", {"a"});
  ASSERT_OK(store().AppendJournal("for the old"));
  Write({"b"});
  ASSERT_OK(store().Drop());
  EXPECT_EQ(Manifest(), "NOT_FOUND");
  ASSERT_OK(writer_->Publish("new"));
  writer_.reset();
  EXPECT_EQ(Blocks(), Strings{"b"});
  EXPECT_EQ(Records(), Strings{});
}

TEST_P(StoreContract, StartsAnewAfterSettingAside) {
  Publish("old", {"a"});
  const std::string aside = scratch_ + kFolder + "/damaged-1";
  ASSERT_TRUE(std::filesystem::create_directory(aside));
  const absl::Status status = store().SetAside(aside);
  ASSERT_OK(absl::IsUnimplemented(status) ? store().Drop() : status);
  EXPECT_EQ(std::filesystem::is_empty(aside), !status.ok());
  EXPECT_EQ(Manifest(), "NOT_FOUND");
  Publish("new", {"b"});
  Reopen();
  EXPECT_EQ(Blocks(), Strings{"b"});
}

TEST_P(StoreContract, KeepsOutASecondServer) {
  if (GetParam().lives_in_folder) GTEST_SKIP() << "the folder's lock does that";
  Publish("manifest");
  const std::string other = scratch_ + "/other";
  ASSERT_TRUE(std::filesystem::create_directory(other));
  EXPECT_FALSE(Open(other, /*writable=*/true).ok());
  EXPECT_FALSE(Open(other, /*writable=*/false).ok());
  store_.reset();
  store_ = Open(other, /*writable=*/true).value();
  EXPECT_EQ(Manifest(), "manifest");
}

TEST_P(StoreContract, GivesSpaceBack) {
  if (!GetParam().keeps_local_files) GTEST_SKIP() << kNoFiles;
  for (int round = 0; round < 3; ++round) {
    Publish("large", {Noise(2 * kMiB, round)});
    for (int i = 0; i < 3; ++i) ASSERT_OK(store().AppendJournal(Noise(kMiB, i)));
  }
  // A store's own threads may be moving bytes between its files.
  Reopen();
  EXPECT_GT(DiskUse(), 5 * kMiB);
  Write({Noise(2 * kMiB, 0)});
  Publish("small");
  Reopen();
  EXPECT_LT(DiskUse(), kLittleSpace);
}

TEST_P(StoreContract, ASaveFirstFreesWhatAKillLeftOfTheSnapshotBeforeLast) {
  if (!GetParam().keeps_local_files) GTEST_SKIP() << kNoFiles;
  KillAfter([&] {
    Publish("large", {Noise(kMiB, 0)});
    Write({"a"});
    ASSERT_OK(writer_->Publish("small"));
  });
  ASSERT_OK(store().AppendJournal("restored"));
  Write({"b"});
  EXPECT_LT(DiskUse(), kLittleSpace);
  Reopen();
  EXPECT_EQ(Blocks(), Strings{"a"});
  EXPECT_EQ(Records(), Strings{"restored"});
}

TEST_P(StoreContract, DropsWhenTheJournalHasFilledTheDisk) {
  if (!GetParam().keeps_local_files) GTEST_SKIP() << kNoFiles;
  Publish("old", {"a"});
  Write({"b"});
  {
    const FullDisk full(64);
    EXPECT_FALSE(store().AppendJournal(Noise(1000, 0)).ok());
    EXPECT_OK(store().Drop());
  }
  EXPECT_EQ(Manifest(), "NOT_FOUND");
  ASSERT_OK(writer_->Publish("new"));
  Reopen();
  EXPECT_EQ(Blocks(), Strings{"b"});
}

TEST_P(StoreContract, RecoversFromAFullDisk) {
  if (!GetParam().keeps_local_files) GTEST_SKIP() << kNoFiles;
  Publish("old", {"a"});
  {
    const FullDisk full(50'000);
    EXPECT_FALSE(store().AppendJournal(Noise(100'000, 0)).ok());
    Write({});
    EXPECT_FALSE(writer_->Publish(Noise(100'000, 0)).ok());
    writer_.reset();
  }
  ASSERT_OK(store().AppendJournal("again"));
  Reopen();
  EXPECT_EQ(Manifest(), "old");
  EXPECT_EQ(Records(), Strings{"again"});
}

TEST_P(StoreContract, FilesArePrivate) {
  if (!GetParam().keeps_local_files) GTEST_SKIP() << kNoFiles;
  Publish("manifest", {"a"});
  ASSERT_OK(store().AppendToVolume(1, "block").status());
  ASSERT_OK(store().AppendJournal("record"));
  EXPECT_NE(Files(), Strings{});
  for (const std::string& file : Files()) {
    struct stat status {};
    ASSERT_EQ(stat(file.c_str(), &status), 0);
    EXPECT_EQ(status.st_mode & (S_IRWXG | S_IRWXO), 0U) << file;
  }
}

}  // namespace slabcached::snapshot
