// The built-in stores: the contract, what depends on their files, and what their folders refuse.

#include <sys/stat.h>

#include "snapshot/built_in_stores.h"
#include "snapshot/contract/store_contract.h"
#include "snapshot/format/encoding.h"
#include "tests/snapshot/rig.h"

namespace slabcached::snapshot {
namespace {

using Strings = std::vector<std::string>;

std::vector<StoreUnderTest> BuiltIn() {
  const StoreRegistry stores = BuiltInStores();
  std::vector<StoreUnderTest> tested;
  for (const StoreKind kind : StoreKinds()) {
    tested.push_back({.type = *stores.Find(StoreKindName(kind)).value(), .lives_in_folder = true});
  }
  return tested;
}

INSTANTIATE_TEST_SUITE_P(, StoreContract, testing::ValuesIn(BuiltIn()),
                         testing::PrintToStringParamName());

class StoreTest : public testing::TestWithParam<StoreKind> {
 protected:
  StoreTest() { Reopen(); }

  Store& store() { return folder_->store(); }
  void Reopen() {
    folder_.reset();
    folder_ = OpenFolder(path_, GetParam()).value();
  }
  // What a kill at this moment would leave.
  void ContinueFrom(const Files& files) {
    path_ = WriteFiles(files);
    Reopen();
  }

  std::unique_ptr<Store::Writer> Write(const Strings& blocks) {
    std::unique_ptr<Store::Writer> writer = store().BeginSave().value();
    for (const std::string& block : blocks) EXPECT_OK(writer->Add(block));
    return writer;
  }
  void Publish(const std::string& manifest, const Strings& blocks = {}) {
    EXPECT_OK(Write(blocks)->Publish(manifest));
  }
  std::string Manifest() {
    std::string manifest;
    const absl::Status status = store().ReadManifest(manifest);
    return status.ok() ? manifest : absl::StatusCodeToString(status.code());
  }
  Strings Blocks() {
    Strings blocks;
    for (std::string block; store().ReadBlock(blocks.size(), block).ok();) blocks.push_back(block);
    return blocks;
  }
  Strings Records() {
    Strings records;
    for (std::string record;; records.push_back(record)) {
      const absl::Status status = store().ReadRecord(records.size(), record);
      if (absl::IsOutOfRange(status)) return records;
      if (!status.ok()) return {absl::StatusCodeToString(status.code())};
    }
  }
  // The file that says how long the journal is, and the file that it is in.
  std::string HeadName() const {
    return GetParam() == StoreKind::kFile ? "snapshot.slab" : "rocksdb.head";
  }
  static std::string& JournalFile(Files& files, const std::string& record) {
    return std::find_if(files.begin(), files.end(),
                        [&](const auto& file) { return Contains(file.second, record); })
        ->second;
  }
  void ExpectRefusedUntouched(std::optional<StoreKind> kind, const std::string& cause) {
    const Files before = ReadFiles(path_);
    const absl::Status status = OpenFolder(path_, kind).status();
    EXPECT_TRUE(Contains(status.ToString(), cause)) << status;
    EXPECT_TRUE(ReadFiles(path_) == before);
  }

  std::string path_ = NewPath();
  std::optional<Folder> folder_;
};

INSTANTIATE_TEST_SUITE_P(, StoreTest, testing::ValuesIn(StoreKinds()),
                         testing::PrintToStringParamName());

TEST_P(StoreTest, TellsATornTailFromALostRecord) {
  Publish("manifest");
  ASSERT_OK(store().AppendJournal("first"));
  const std::string old_header = ReadFile(path_ + "/" + HeadName()).substr(0, HeaderSize(4));
  ASSERT_OK(store().AppendJournal("second"));
  const Files whole = ReadFiles(path_);
  const auto records_after = [&](bool acknowledged, bool cut) {
    Files files = whole;
    if (!acknowledged) files[HeadName()].replace(0, old_header.size(), old_header);
    if (cut) JournalFile(files, "second").pop_back();
    ContinueFrom(files);
    return Records();
  };
  EXPECT_EQ(records_after(/*acknowledged=*/true, /*cut=*/true), Strings{"DATA_LOSS"});
  EXPECT_EQ(records_after(/*acknowledged=*/false, /*cut=*/false), (Strings{"first", "second"}));
  EXPECT_EQ(records_after(/*acknowledged=*/false, /*cut=*/true), Strings{"first"});
  ASSERT_OK(store().AppendJournal("3"));
  Reopen();
  EXPECT_EQ(Records(), (Strings{"first", "3"}));
}

// The head is not synced with each record, so after a power cut it can be many behind.
TEST_P(StoreTest, AnUnreadableRecordBeyondTheHeadIsNotTheJournalsEnd) {
  if (GetParam() == StoreKind::kFile) GTEST_SKIP() << "its header is at most one record behind";
  Publish("manifest");
  const std::string old_head = ReadFile(path_ + "/" + HeadName());
  ASSERT_OK(store().AppendJournal("in a table"));
  // Opening it for writing moves the log's records into a table file.
  Reopen();
  ASSERT_OK(store().AppendJournal("in the log"));
  folder_.reset();
  Files files = ReadFiles(path_);
  files[HeadName()] = old_head;
  ContinueFrom(files);
  EXPECT_EQ(Records(), (Strings{"in a table", "in the log"}));
  std::string& table = JournalFile(files, "in a table");
  table[table.find("in a table")] = 'I';
  ContinueFrom(files);
  EXPECT_EQ(Records(), Strings{"DATA_LOSS"});
}

TEST_P(StoreTest, ReadingAndSettingAsideChangeNoFile) {
  Publish("manifest", {"a"});
  ASSERT_OK(store().AppendJournal("record"));
  Reopen();
  Files before = ReadFiles(path_);
  EXPECT_EQ(Blocks(), Strings{"a"});
  EXPECT_EQ(Records(), Strings{"record"});
  before.erase("slabcached.state");
  EXPECT_TRUE(ReadFiles(folder_->SetAsideDamaged().value()) == before);
  EXPECT_EQ(Manifest(), "NOT_FOUND");
  Publish("fresh");
  EXPECT_EQ(Manifest(), "fresh");
}

TEST_P(StoreTest, FreesASaveThatWasKilledJustBeforeItsPublication) {
  if (GetParam() == StoreKind::kFile) GTEST_SKIP() << "a rename publishes its saves";
  Publish("old", {"a"});
  std::unique_ptr<Store::Writer> writer = Write({Noise(kMiB, 1)});
  const std::string head_before = ReadFile(path_ + "/" + HeadName());
  ASSERT_OK(writer->Publish("new"));
  Files files = ReadFiles(path_);
  writer.reset();
  files[HeadName()] = head_before;
  ContinueFrom(files);
  ASSERT_OK(store().AppendJournal("restored"));
  EXPECT_EQ(Manifest(), "old");
  EXPECT_EQ(Blocks(), Strings{"a"});
  for (const auto& [name, bytes] : ReadFiles(path_)) EXPECT_LT(bytes.size(), kMiB) << name;
}

TEST_P(StoreTest, NoticesThatItsFilesHaveBeenRemoved) {
  Publish("manifest");
  ASSERT_OK(store().AppendJournal("first"));
  ASSERT_OK(RemoveAll(path_ + "/" + HeadName()));
  EXPECT_TRUE(Contains(store().AppendJournal("second").ToString(), "removed"));
}

// NFS passes only locks on files to its server.
TEST_P(StoreTest, HoldsALockOnAFileToo) {
  const File state = File::Open(Folder::StatePath(path_), File::Mode::kRead).value();
  EXPECT_FALSE(state.Lock(/*exclusive=*/false).ok());
  folder_.reset();
  ASSERT_OK(state.Lock(/*exclusive=*/false));
  ExpectRefusedUntouched(GetParam(), "in use by another process");
}

TEST_P(StoreTest, FilesArePrivate) {
  Publish("manifest", {"a"});
  for (const auto& [name, bytes] : ReadFiles(path_)) {
    for (const std::string& path : {path_ + "/" + name, ParentOf(path_ + "/" + name)}) {
      struct stat status {};
      ASSERT_EQ(stat(path.c_str(), &status), 0);
      EXPECT_EQ(status.st_mode & (S_IRWXG | S_IRWXO), 0) << path;
    }
  }
}

TEST_P(StoreTest, RefusesAFolderThatIsHeld) {
  ExpectRefusedUntouched(GetParam(), "in use by another process");
  EXPECT_FALSE(Folder::OpenForReading(path_, BuiltInStores(), {}).ok());
}

TEST_P(StoreTest, RefusesAFolderThatIsNotOurs) {
  for (const char* name : {"notes.txt", "snapshot.slab", "rocksdb/CURRENT"}) {
    path_ = WriteFiles({{name, "someone else's"}});
    ExpectRefusedUntouched(GetParam(), "neither empty nor");
  }
  EXPECT_FALSE(OpenFolder(path_ + "/rocksdb/CURRENT", GetParam()).ok());
}

TEST_P(StoreTest, RefusesANewerFormat) {
  Publish("manifest");
  folder_.reset();
  const Files sound = ReadFiles(path_);
  for (const std::string& name : {HeadName(), std::string("slabcached.state")}) {
    Files files = sound;
    files[name] = EncodeHeader(files[name].substr(0, 8), {}, kFormatVersionWithStubs + 1);
    path_ = WriteFiles(files);
    ExpectRefusedUntouched(GetParam(), "format version 4");
  }
}

TEST_P(StoreTest, KeepsToTheStoreThatAFolderHas) {
  Publish("manifest");
  folder_.reset();
  EXPECT_EQ(OpenFolder(path_, std::nullopt)->kind(), GetParam());
  for (const StoreKind other : StoreKinds()) {
    if (other != GetParam()) ExpectRefusedUntouched(other, "holds a snapshot of the");
  }
}

}  // namespace
}  // namespace slabcached::snapshot
