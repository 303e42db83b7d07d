// Blocks and manifests, and the fixtures of each released format.

#include "bench/random.h"
#include "snapshot/format/encoding.h"
#include "snapshot/format/snapshot_reader.h"
#include "tests/snapshot/rig.h"

namespace slabcached::snapshot {
namespace {

using std::chrono::seconds;

std::string Sealed(std::string bytes) {
  Seal(bytes);
  return bytes;
}

TEST(BlockTest, CompressesOnlyWhatShrinks) {
  for (const std::string& value : {std::string(10'000, 'x'), Noise(10'000, 1)}) {
    BlockBuilder builder;
    builder.Add("key", cache::ValueReader(nullptr, value, 0, value.size()), {.cas = 7}, Time(9));
    std::string block;
    builder.Finish(block);
    EXPECT_LT(block.size(), value[1] == value[2] ? 100 : 10'030);
    std::vector<SavedItem> items;
    BlockDecoder decoder;
    ASSERT_OK(decoder.Decode(block, items));
    ASSERT_EQ(items.size(), 1);
    EXPECT_TRUE(items[0].value == value);
    EXPECT_EQ(items[0].expiry, Time(9));
  }
}

TEST(BlockTest, KeepsEarlierItemsAsItsBufferGrows) {
  const std::vector<std::string> values = {"small", Noise(300'000, 1), Noise(700'000, 2), ""};
  BlockBuilder builder;
  BlockDecoder decoder;
  // The second round starts from a buffer that was given back.
  for (int round = 0; round < 2; ++round) {
    for (const std::string& value : values) {
      builder.Add("key", cache::ValueReader(nullptr, value, 0, value.size()), {}, kEndOfTime);
    }
    std::string block;
    builder.Finish(block);
    std::vector<SavedItem> items;
    ASSERT_OK(decoder.Decode(block, items));
    ASSERT_EQ(items.size(), values.size());
    for (size_t i = 0; i < values.size(); ++i) EXPECT_TRUE(items[i].value == values[i]) << i;
  }
}

TEST(BlockTest, RefusesWhatIsMalformedUnderASoundChecksum) {
  const std::string item("\1\0\0\0\0\1kv", 8);
  std::vector<SavedItem> items;
  ASSERT_OK(BlockDecoder().Decode(Sealed(std::string("\0\10", 2) + item), items));
  for (const std::string& body : {
           std::string(),
           "\4\10" + item,                                // An unknown codec.
           std::string("\2\12\1\0\1\0\0\0\0\1kv", 12),    // An unknown form.
           std::string("\0\7", 2) + item.substr(0, 7),    // A value that is cut short.
           std::string("\0\11", 2) + item + "x",          // Something after the last item.
           std::string("\0\7\0\0\0\0\0\1v", 9),           // An empty key.
           std::string("\1\x80\x80\x80\x80\4") + "tiny",  // A claim of 1 GiB.
       }) {
    EXPECT_TRUE(absl::IsDataLoss(BlockDecoder().Decode(Sealed(body), items)));
    EXPECT_TRUE(items.empty());
  }
}

TEST(ManifestTest, RefusesEveryPrefixUnderASoundChecksum) {
  Manifest manifest;
  manifest.tenants.push_back({.name = "a", .learned_sizes = {96}, .blocks = {{.items = 3}}});
  const std::string bytes = EncodeManifest(manifest);
  EXPECT_EQ(DecodeManifest(bytes)->items(), 3);
  for (size_t size = 0; size < bytes.size() - kFixedSize; ++size) {
    EXPECT_FALSE(DecodeManifest(Sealed(bytes.substr(0, size))).ok()) << size;
  }
}

TEST(RecordTest, RefusesEveryPrefixAndANewerVersion) {
  const std::string bytes = EncodeJournalRecord({.stamp = {Time(50), Time(60)},
                                                 .roster = {{{.name = "a"}}},
                                                 .hashes = {1, 2},
                                                 .touches = {{3, Time(70)}, {4, Time(5)}, {5}},
                                                 .blocks = {{6, {.volume = 7}}}});
  const JournalRecord record = DecodeJournalRecord(bytes).value();
  EXPECT_EQ(record.touches[0].expiry, Time(70));
  EXPECT_EQ(record.touches[1].expiry, record.stamp.time);
  EXPECT_EQ(record.touches[2].expiry, kEndOfTime);
  EXPECT_EQ(record.blocks[0].block.volume, 7);
  std::string body = bytes.substr(0, bytes.size() - kFixedSize);
  for (size_t size = 0; size < body.size(); ++size) {
    EXPECT_FALSE(DecodeJournalRecord(Sealed(body.substr(0, size))).ok()) << size;
  }
  body[2] = kFormatVersionWithStubs + 1;
  EXPECT_TRUE(absl::IsFailedPrecondition(DecodeJournalRecord(Sealed(body)).status()));
}

TEST(HashIndexTest, HasTheLastThatWasAddedAndNoMore) {
  for (const size_t count : {0, 1, 1000}) {
    HashIndex<int> index;
    for (const int value : {3, 1, 2}) {
      for (size_t i = 0; i < count; ++i) index.Add(bench::Mix(i + 1), value);
    }
    index.Index();
    EXPECT_EQ(index.size(), count);
    for (size_t i = 0; i < 2000; ++i) {
      const int* const found = index.Find(bench::Mix(i + 1));
      EXPECT_EQ(found == nullptr ? 0 : *found, i < count ? 2 : 0);
    }
  }
}

TEST(HashIndexTest, TakesLittleMoreThanItsDistinctHashes) {
  constexpr size_t kCount = 200'000;
  HashIndex<int> index;
  for (int value = 0; value < 5; ++value) {
    for (size_t i = 0; i < kCount; ++i) index.Add(bench::Mix(i + 1), value);
  }
  EXPECT_LT(index.capacity(), kCount * 14 / 10);
  index.Index();
  EXPECT_EQ(index.capacity(), kCount);
  for (size_t i = 0; i < kCount; ++i) ASSERT_EQ(*index.Find(bench::Mix(i + 1)), 4);
}

class ReleasedFormatTest : public testing::TestWithParam<StoreKind> {};

INSTANTIATE_TEST_SUITE_P(, ReleasedFormatTest, testing::ValuesIn(StoreKinds()),
                         testing::PrintToStringParamName());

// ../testdata/README.md says what the fixtures hold.
TEST_P(ReleasedFormatTest, ReadsVersion1) {
  const std::string name(StoreKindName(GetParam()));
  Machine machine{.path = WriteFiles(ReadFiles("tests/snapshot/testdata/v1-" + name)),
                  .store = GetParam(),
                  .wall = kFirstWall + seconds(100)};
  machine.tenants.push_back({.name = "flushed"});
  const Process process(machine);
  ASSERT_OK(process.restored.status());
  EXPECT_EQ(process.restored->items.restored, 5);
  EXPECT_EQ(process.restored->items.changed, 3);
  EXPECT_EQ(process.restored->items.expired, 1);
  const Client a = process["a"];
  EXPECT_EQ(a.Value("plain"), "value");
  EXPECT_EQ(a.Value("large"), std::string(100'000, 'x'));
  EXPECT_EQ(a.Info("plain")->flags, 42);
  EXPECT_EQ(a.Info("plain")->cas, 1234567);
  EXPECT_TRUE(a.Info("plain")->fetched);
  EXPECT_EQ(a.Info("plain")->segment, cache::Segment::kWarm);
  EXPECT_TRUE(a.Info("stale")->stale);
  EXPECT_EQ(cache::RemainingSeconds(a.Info("expiring")->expiry, 0), 900);
  EXPECT_EQ(process["b"].Count("k", 1), 1);
  EXPECT_EQ(cache::RemainingSeconds(process["b"].cache().pending_flush().value(), 0), 400);
  EXPECT_EQ(process.folder.recorded_cas_limit(), 1'000'000'000);
}

TEST_P(ReleasedFormatTest, ContinuesTheJournalOfVersion1) {
  const std::string name(StoreKindName(GetParam()));
  Machine machine{.path = WriteFiles(ReadFiles("tests/snapshot/testdata/v1-" + name)),
                  .store = GetParam(),
                  .write_budget = kMiB};
  {
    Process process(machine);
    process["a"].Set("plain", "new");
    process.clock.Advance(seconds(100));
    process.journal.Flush();
  }
  const Process process(machine);
  EXPECT_EQ(process.restored->items.restored, 5);
  EXPECT_EQ(process["a"].Value("plain"), "new");
  EXPECT_EQ(cache::RemainingSeconds(process["b"].cache().pending_flush().value(), 0), 400);
}

TEST_P(ReleasedFormatTest, ReadsVersion2) {
  const std::string name(StoreKindName(GetParam()));
  Machine machine{.path = WriteFiles(ReadFiles("tests/snapshot/testdata/v2-" + name)),
                  .store = GetParam(),
                  .wall = kFirstWall + seconds(100)};
  machine.tenants.push_back({.name = "late"});
  const Process process(machine);
  ASSERT_OK(process.restored.status());
  EXPECT_EQ(process.restored->items.restored, 7);
  EXPECT_EQ(process.restored->items.damaged, 0);
  const Client a = process["a"];
  EXPECT_EQ(a.Value("plain"), "value");
  EXPECT_EQ(a.Info("plain")->flags, 42);
  EXPECT_EQ(a.Info("plain")->cas, 1234567);
  EXPECT_EQ(a.Value("large"), std::string(100'000, 'x'));
  EXPECT_EQ(a.Value("during"), "new");
  EXPECT_EQ(a.Value("after"), "new");
  EXPECT_EQ(cache::RemainingSeconds(a.Info("touched")->expiry, 0), 900);
  EXPECT_FALSE(a.Value("deleted"));
  EXPECT_FALSE(process["b"].Value("flushed"));
  EXPECT_EQ(process["b"].Value("k"), "value");
  EXPECT_EQ(cache::RemainingSeconds(process["b"].cache().pending_flush().value(), 0), 400);
  EXPECT_EQ(process["late"].Value("k"), "value");
  EXPECT_EQ(process.folder.recorded_cas_limit(), 1'000'000'000);
}

}  // namespace
}  // namespace slabcached::snapshot
