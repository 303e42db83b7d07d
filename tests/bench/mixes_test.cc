// The engine against one plain LRU of the same memory, on a fake clock.

#include <filesystem>

#include "bench/replay/mixes/generator.h"
#include "bench/replay/mixes/lag.h"
#include "gtest/gtest.h"

namespace slabcached::bench::replay {

namespace {

constexpr double kPointsAllowed = 3;

TEST(Mixes, SeededOnesDoNotLag) {
  for (uint64_t seed = 1; seed <= 20; ++seed) {
    const absl::StatusOr<Lag> lag = MeasureLag(GenerateMix(seed));
    ASSERT_TRUE(lag.ok()) << lag.status();
    EXPECT_LE(lag->worst(), kPointsAllowed) << FormatMix(GenerateMix(seed));
  }
}

TEST(Mixes, ThoseThatOnceLaggedDoNot) {
  size_t files = 0;
  for (const auto& file : std::filesystem::directory_iterator("tests/bench/found")) {
    Draft draft;
    ASSERT_TRUE(ReadWorkloadFile(file.path(), draft).ok()) << file;
    const absl::StatusOr<Lag> lag = MeasureLag(draft);
    ASSERT_TRUE(lag.ok()) << lag.status();
    EXPECT_LE(lag->worst(), kPointsAllowed) << file;
    ++files;
  }
  EXPECT_GT(files, 0U);
}

TEST(Mixes, ALagIsNoticed) {
  // The model knows no limits.
  const Draft draft{.settings = {{"requests", "20000", ""}},
                    .tenants = {{"results",
                                 {{"visits", "1", ""},
                                  {"delay", "4000", ""},
                                  {"fill", "false", ""},
                                  {"limit", "1MiB", ""}}}},
                    .overrides = {}};
  const absl::StatusOr<Lag> lag = MeasureLag(draft);
  ASSERT_TRUE(lag.ok()) << lag.status();
  EXPECT_EQ(lag->kept_tenant, "results");
  EXPECT_GT(lag->worst(), 90);
}

}  // namespace

}  // namespace slabcached::bench::replay
