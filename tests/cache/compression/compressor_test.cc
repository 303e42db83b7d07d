#include "cache/compression/compressor.h"

#include <string>

#include "cache/filler.h"
#include "gtest/gtest.h"
#include "tests/cache/records.h"
#include "tests/cache/test_cache.h"

namespace slabcached::cache {

namespace {

std::shared_ptr<const Dictionary> TrainOn(uint64_t kind) {
  Samples samples;
  for (uint64_t number = 0; number < 300; ++number) samples.Add(Record(kind, number, 800));
  return Train(samples, 8 * kKiB);
}

class CompressorTest : public testing::Test {
 protected:
  PackedValue Pack(const std::string& value, const std::shared_ptr<const Dictionary>& dictionary) {
    bytes_ = compressor_.Pack(value, dictionary, value.size() - 1).value_or("");
    return {dictionary, bytes_, static_cast<uint32_t>(value.size())};
  }
  // Exactly sized, so that ASan sees a write past the end.
  static std::optional<std::string> Unpack(const PackedValue& packed) {
    std::vector<char> out(packed.size);
    if (!packed.UnpackTo(out.data())) return std::nullopt;
    return std::string(out.begin(), out.end());
  }

  Compressor compressor_;
  const std::shared_ptr<const Dictionary> dictionary_ = TrainOn(1);
  std::string bytes_;
};

TEST_F(CompressorTest, ValuesOfEverySizeComeBackWithAndWithoutADictionary) {
  for (const size_t size : {kSmallestPacked, size_t{800}, 20 * kKiB, kLargestPacked}) {
    const std::string value = Record(1, 1000, size);
    EXPECT_EQ(Unpack(Pack(value, dictionary_)), value) << size;
    EXPECT_LT(bytes_.size(), size / 2);
    EXPECT_EQ(Unpack(Pack(std::string(size, 'v'), nullptr)), std::string(size, 'v')) << size;
  }
  EXPECT_FALSE(compressor_.Pack(RandomBytes(1, 800), dictionary_, 799));
}

TEST_F(CompressorTest, NothingUnpacksToAnotherSizeThanItStates) {
  PackedValue packed = Pack(Record(1, 1000, 800), dictionary_);
  for (const uint32_t size : {799U, 801U, 100U, 1U << 20}) {
    packed.size = size;
    EXPECT_EQ(Unpack(packed), std::nullopt) << size;
  }
  packed.size = 800;
  packed.dictionary = nullptr;
  EXPECT_EQ(Unpack(packed), std::nullopt);
}

TEST_F(CompressorTest, OnlyADictionaryParses) {
  const std::string bytes(dictionary_->bytes());
  EXPECT_EQ(Dictionary::Parse(bytes)->id(), dictionary_->id());
  EXPECT_EQ(Dictionary::Parse(bytes.substr(0, 20)), nullptr);
  EXPECT_EQ(Dictionary::Parse(RandomBytes(1, 5000)), nullptr);
  EXPECT_EQ(Dictionary::Parse(bytes + std::string(Dictionary::kLargest, 'x')), nullptr);
}

TEST(LooksRandom, TellsNoiseFromRecords) {
  for (const size_t size : {kSmallestPacked, size_t{300}, 50 * kKiB}) {
    size_t random = 0;
    for (uint64_t number = 0; number < 100; ++number) {
      random += LooksRandom(RandomBytes(number, size));
      EXPECT_FALSE(LooksRandom(Record(1, number, size)));
    }
    EXPECT_GE(random, 98U) << size;
  }
}

TEST_F(CompressorTest, AFillerTakesPackedValuesThatUnpackAndNoDictionaryAfterAFlush) {
  TestCache test(kMiB, 16 * kKiB);
  Filler filler(test.cache, kKiB);
  const std::string value = Record(1, 1000, 800);
  PackedValue packed = Pack(value, dictionary_);
  const auto put = [&](const char* key) {
    return filler.Put(test.cache.Now(), test.cache.Hash(key), {.packed = &packed});
  };
  EXPECT_EQ(put("good"), Outcome::kOk);
  EXPECT_EQ(test.Get("good"), value);
  EXPECT_EQ(test.cache.Stats().compression.items, 1U);
  ++packed.size;
  EXPECT_EQ(put("bad"), Outcome::kNotFound);
  --packed.size;
  test.cache.Flush(test.cache.Now());
  test.Maintain();
  EXPECT_EQ(put("late"), Outcome::kExists);
  EXPECT_EQ(dictionary_.use_count(), 2);  // Ours, and that of `packed`.
}

}  // namespace

}  // namespace slabcached::cache
