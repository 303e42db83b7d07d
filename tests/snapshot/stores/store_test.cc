// The contract of snapshot::Store, and what folders refuse.

#include <sys/stat.h>

#include "snapshot/format/encoding.h"
#include "tests/snapshot/rig.h"

namespace slabcached::snapshot {
namespace {

using Strings = std::vector<std::string>;

class StoreTest : public testing::TestWithParam<StoreKind> {
 protected:
  StoreTest() { Reopen(); }

  Store& store() { return folder_->store(); }
  void Reopen() {
    folder_.reset();
    folder_ = Folder::OpenForWriting(path_, GetParam()).value();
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
    const absl::Status status = store().ReadJournal([&](std::string_view record) {
      records.emplace_back(record);
      return absl::OkStatus();
    });
    return status.ok() ? records : Strings{absl::StatusCodeToString(status.code())};
  }
  size_t DiskUse() const {
    size_t bytes = 0;
    for (const auto& [name, content] : ReadFiles(path_)) bytes += content.size();
    return bytes;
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
    const absl::Status status = Folder::OpenForWriting(path_, kind).status();
    EXPECT_TRUE(Contains(status.ToString(), cause)) << status;
    EXPECT_TRUE(ReadFiles(path_) == before);
  }

  std::string path_ = NewPath();
  std::optional<Folder> folder_;
};

INSTANTIATE_TEST_SUITE_P(, StoreTest, testing::ValuesIn(StoreKinds()),
                         testing::PrintToStringParamName());

TEST_P(StoreTest, StartsEmpty) {
  EXPECT_EQ(Manifest(), "NOT_FOUND");
  EXPECT_FALSE(store().AppendJournal("record").ok());
  EXPECT_OK(store().Drop());
}

TEST_P(StoreTest, KeepsBlocksManifestAndJournal) {
  const Strings blocks = {"one", std::string("\0\xff", 2), Noise(3 * kMiB, 1)};
  Publish("manifest", blocks);
  Strings records;
  for (const size_t size : {size_t{5}, 3 * kMiB, size_t{7}}) {
    records.push_back(Noise(size, size));
    ASSERT_OK(store().AppendJournal(records.back()));
    Reopen();
    EXPECT_EQ(Manifest(), "manifest");
    EXPECT_TRUE(Blocks() == blocks);
    EXPECT_TRUE(Records() == records);
  }
}

TEST_P(StoreTest, ASaveIsInvisibleUntilItIsPublished) {
  Publish("old", {"a"});
  auto writer = Write({"b", "c"});
  ASSERT_OK(writer->Sync());
  ASSERT_OK(store().AppendJournal("for the old"));
  const Files killed = ReadFiles(path_);
  ASSERT_OK(writer->Add("d"));
  ASSERT_OK(writer->Publish("new"));
  ASSERT_OK(store().AppendJournal("for the new"));
  writer.reset();
  Reopen();
  EXPECT_EQ(Manifest(), "new");
  EXPECT_EQ(Blocks(), (Strings{"b", "c", "d"}));
  EXPECT_EQ(Records(), Strings{"for the new"});

  ContinueFrom(killed);
  EXPECT_EQ(Manifest(), "old");
  EXPECT_EQ(Blocks(), Strings{"a"});
  EXPECT_EQ(Records(), Strings{"for the old"});
  Publish("newer", {"e"});
  EXPECT_EQ(Blocks(), Strings{"e"});
}

TEST_P(StoreTest, GivesSpaceBack) {
  for (int round = 0; round < 3; ++round) {
    Publish("large", {Noise(2 * kMiB, round)});
    for (int i = 0; i < 3; ++i) ASSERT_OK(store().AppendJournal(Noise(kMiB, i)));
  }
  Write({Noise(2 * kMiB, 0)});
  Publish("small");
  Reopen();
  EXPECT_LT(DiskUse(), 100'000);
}

TEST_P(StoreTest, ASaveFirstFreesWhatAKillLeftOfTheSnapshotBeforeLast) {
  Publish("large", {Noise(kMiB, 0)});
  auto writer = Write({"a"});
  ASSERT_OK(writer->Publish("small"));
  const Files killed = ReadFiles(path_);
  writer.reset();
  ContinueFrom(killed);
  ASSERT_OK(store().AppendJournal("restored"));
  writer = Write({"b"});
  EXPECT_LT(DiskUse(), 100'000);
  writer.reset();
  Reopen();
  EXPECT_EQ(Blocks(), Strings{"a"});
  EXPECT_EQ(Records(), Strings{"restored"});
}

TEST_P(StoreTest, DropNeedsNoSpaceAndSparesAWriter) {
  Publish("old", {"a"});
  auto writer = Write({"b"});
  {
    const FullDisk full(64);
    EXPECT_FALSE(store().AppendJournal(Noise(1000, 0)).ok());
    EXPECT_OK(store().Drop());
  }
  const Files dropped = ReadFiles(path_);
  ASSERT_OK(writer->Publish("new"));
  writer.reset();
  EXPECT_EQ(Blocks(), Strings{"b"});
  ContinueFrom(dropped);
  EXPECT_EQ(Manifest(), "NOT_FOUND");
}

TEST_P(StoreTest, RecoversFromAFullDisk) {
  Publish("old", {"a"});
  {
    const FullDisk full(50'000);
    EXPECT_FALSE(store().AppendJournal(Noise(100'000, 0)).ok());
    EXPECT_FALSE(Write({})->Publish(Noise(100'000, 0)).ok());
  }
  ASSERT_OK(store().AppendJournal("again"));
  Reopen();
  EXPECT_EQ(Manifest(), "old");
  EXPECT_EQ(Records(), Strings{"again"});
}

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
  EXPECT_FALSE(Folder::OpenForReading(path_).ok());
}

TEST_P(StoreTest, RefusesAFolderThatIsNotOurs) {
  for (const char* name : {"notes.txt", "snapshot.slab", "rocksdb/CURRENT"}) {
    path_ = WriteFiles({{name, "someone else's"}});
    ExpectRefusedUntouched(GetParam(), "neither empty nor");
  }
  EXPECT_FALSE(Folder::OpenForWriting(path_ + "/rocksdb/CURRENT", GetParam()).ok());
}

TEST_P(StoreTest, RefusesANewerFormat) {
  Publish("manifest");
  folder_.reset();
  const Files sound = ReadFiles(path_);
  for (const std::string& name : {HeadName(), std::string("slabcached.state")}) {
    Files files = sound;
    files[name] = EncodeHeader(files[name].substr(0, 8), {}, kFormatVersion + 1);
    path_ = WriteFiles(files);
    ExpectRefusedUntouched(GetParam(), "format version 2");
  }
}

TEST_P(StoreTest, KeepsToTheStoreThatAFolderHas) {
  Publish("manifest");
  folder_.reset();
  EXPECT_EQ(Folder::OpenForWriting(path_, std::nullopt)->kind(), GetParam());
  for (const StoreKind other : StoreKinds()) {
    if (other != GetParam()) ExpectRefusedUntouched(other, "holds a snapshot of the");
  }
}

}  // namespace
}  // namespace slabcached::snapshot
