// The parts that need no store.

#include <numeric>

#include "bench/random.h"
#include "snapshot/encoding.h"
#include "snapshot/loader.h"
#include "snapshot/recent_hashes.h"
#include "snapshot/schedule.h"
#include "tests/snapshot/rig.h"

namespace slabcached::snapshot {
namespace {

using std::chrono::milliseconds;
using std::chrono::seconds;
using Numbers = std::vector<uint64_t>;

std::string Sealed(std::string bytes) {
  Seal(bytes);
  return bytes;
}

Numbers Hashes(size_t count) {
  Numbers hashes(count);
  for (size_t i = 0; i < count; ++i) hashes[i] = bench::Mix(i + 1);
  return hashes;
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
           "\2\10" + item,                                // An unknown codec.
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

TEST(HashSetTest, HasWhatWasAddedAndNoMore) {
  const Numbers hashes = Hashes(2000);
  for (const size_t count : {0, 1, 1000}) {
    HashSet set;
    set.Add(std::span(hashes).first(count));
    set.Add(std::span(hashes).first(count));
    set.Index();
    EXPECT_EQ(set.size(), count);
    for (size_t i = 0; i < hashes.size(); ++i) EXPECT_EQ(set.Contains(hashes[i]), i < count);
  }
}

TEST(RecentHashesTest, PassesEveryNewHashAndFewRepeats) {
  Numbers hashes = Hashes(20'000);
  hashes.push_back(0);
  RecentHashes recent(kMiB);
  const auto filter = [&] {
    Numbers fresh;
    for (const uint64_t& hash : hashes) recent.Filter({&hash, 1}, fresh);
    return fresh;
  };
  EXPECT_TRUE(filter() == hashes);
  EXPECT_LT(filter().size(), hashes.size() / 20);
  recent.Clear();
  EXPECT_TRUE(filter() == hashes);
}

TEST(DividePagesTest, KeepsProportionsWithinBounds) {
  EXPECT_EQ(DividePages(40, {{60, 0, 100}, {20, 0, 100}}), (Numbers{30, 10}));
  EXPECT_EQ(DividePages(40, {{60, 0, 100}, {20, 25, 100}}), (Numbers{15, 25}));
  EXPECT_EQ(DividePages(40, {{60, 0, 5}, {20, 0, 100}}), (Numbers{5, 35}));
  EXPECT_EQ(DividePages(40, {{0, 0, 5}, {0, 0, 7}}), (Numbers{5, 7}));
  EXPECT_EQ(DividePages(0, {{9, 0, 5}, {9, 0, 7}}), (Numbers{0, 0}));
}

TEST(ScheduleTest, SavesOnTheIntervalAndOtherwiseOnlyAfterARest) {
  const SaveHistory last{.ended_at = seconds(100), .took = seconds(3)};
  EXPECT_FALSE(IsSaveDue(seconds(159), seconds(60), last, Need::kNone));
  EXPECT_TRUE(IsSaveDue(seconds(160), seconds(60), last, Need::kNone));
  EXPECT_FALSE(IsSaveDue(seconds(9999), seconds(0), last, Need::kNone));
  EXPECT_FALSE(IsSaveDue(seconds(111), seconds(0), last, Need::kLongJournal));
  EXPECT_TRUE(IsSaveDue(seconds(112), seconds(0), last, Need::kLongJournal));
  EXPECT_FALSE(IsSaveDue(seconds(129), seconds(0), last, Need::kLostSnapshot));
  EXPECT_TRUE(IsSaveDue(seconds(130), seconds(0), last, Need::kLostSnapshot));
}

TEST(ScheduleTest, WritesTheJournalSoonerUnderLoad) {
  EXPECT_EQ(NextJournalWait(milliseconds(25), 0), milliseconds(250));
  EXPECT_LT(NextJournalWait(milliseconds(250), 1'000'000), milliseconds(50));
}

}  // namespace
}  // namespace slabcached::snapshot
