// Snapshots of a cache that holds several times its memory.

#include "tenants/maintenance.h"
#include "tests/cache/records.h"
#include "tests/snapshot/rig.h"

namespace slabcached::snapshot {
namespace {

using namespace std::chrono_literals;  // NOLINT(google-build-using-namespace)

constexpr int kItems = 9000;

std::string ValueOf(int number) { return cache::Record(1, number, 1000); }

class PackedTest : public RestartFixture {
 protected:
  PackedTest() {
    machine_.pool.memory = 4 * kMiB;
    machine_.write_budget = 1024 * kMiB;
    Crash();
  }

  // `between` comes after each few writes, and before they can be packed.
  void Write(
      int items, absl::FunctionRef<void()> between = [] {}) {
    tenants::Maintenance maintenance(*process_->registry);
    for (int number = 0; number < items; ++number) {
      a().Set(std::to_string(number), ValueOf(number));
      if (number % 50 != 49) continue;
      between();
      maintenance.RunOnce();
    }
    ASSERT_GT(a().cache().Stats().compression.items, kItems / 2);
  }
  size_t Count(int items = kItems) {
    size_t found = 0;
    for (int number = 0; number < items; ++number) {
      const std::optional<std::string> value = a().Value(std::to_string(number));
      EXPECT_TRUE(!value || *value == ValueOf(number)) << number;
      found += value.has_value();
    }
    return found;
  }
  std::string DictionaryBytes() {
    std::string bytes;
    a().cache().Fetch(
        a().cache().Now(), a().cache().Hash("100"), {},
        [&](const cache::ItemView& item, auto) { bytes = item.packed()->dictionary->bytes(); });
    return bytes;
  }
};

INSTANTIATE_TEST_SUITE_P(, PackedTest, testing::ValuesIn(StoreKinds()),
                         testing::PrintToStringParamName());

TEST_P(PackedTest, AFullCacheRestoresWholeAndPacked) {
  Write(4 * kItems);
  const cache::CacheStats before = a().cache().Stats();
  ASSERT_GT(before.class_events[cache::ClassEvent::kEvicted], 0);
  process_->Stop();
  Crash();
  EXPECT_EQ(Count(4 * kItems), before.items);
  EXPECT_EQ(a().cache().Stats().compression.items, before.compression.items);
  EXPECT_EQ(a().cache().Stats().compression.packs, 0);
}

TEST_P(PackedTest, ItemsThatWereWrittenBehindPackedComeBackAfterACrashDuringAndAfterASave) {
  Write(kItems);
  Serve(2s);
  ASSERT_OK(process_->Save());
  Write(kItems);
  Serve(2s);
  Crash();
  EXPECT_EQ(Count(), kItems);
}

TEST_P(PackedTest, PackingWritesNothingAndARestorePacksWhatWasWrittenPlain) {
  Write(kItems, [&] { Serve(250ms); });
  Serve(1s);
  EXPECT_EQ(process_->journal.state().snapshot->behind_items, kItems);
  Crash();
  EXPECT_GT(Count(), kItems * 97 / 100);
}

TEST_P(PackedTest, WithoutEvictionsItemsComeBackPlainSoThatTheyCanBeOverwritten) {
  Write(kItems);
  machine_.pool = {.memory = 16 * kMiB, .evict = false};
  Restart();
  EXPECT_EQ(Count(), kItems);
  EXPECT_EQ(a().cache().Stats().compression.items, 0);
}

TEST_P(PackedTest, ADamagedDictionaryLosesJustItsItems) {
  Write(kItems);
  const cache::CompressionStats before = a().cache().Stats().compression;
  const std::string piece = DictionaryBytes().substr(2000, 200);
  process_->Stop();
  process_.reset();
  for (auto& [name, bytes] : ReadFiles(machine_.path)) {
    const size_t at = bytes.find(piece);
    if (at == std::string::npos) continue;
    bytes[at] ^= 1;
    WriteFile(machine_.path + "/" + name, bytes);
  }
  Crash();
  EXPECT_GE(restored().items.damaged, before.items);
  EXPECT_EQ(Count() + restored().items.damaged, kItems);
  EXPECT_GT(Count(), 0);
}

TEST_P(PackedTest, AfterAFlushTheNextSaveTakesTheDictionaryOffTheDisk) {
  Write(kItems);
  Serve(2s);
  const std::string piece = DictionaryBytes().substr(2000, 200);
  const auto on_disk = [&] {
    return std::ranges::any_of(ReadFiles(machine_.path),
                               [&](const auto& file) { return Contains(file.second, piece); });
  };
  ASSERT_OK(process_->Save());
  ASSERT_TRUE(on_disk());
  a().Flush();
  ASSERT_OK(process_->Save());
  EXPECT_FALSE(on_disk());
}

}  // namespace
}  // namespace slabcached::snapshot
