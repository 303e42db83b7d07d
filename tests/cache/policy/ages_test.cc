// How a cache knows its items' ages without a field for them.

#include "cache/policy/ages.h"

#include <algorithm>
#include <vector>

#include "bench/random.h"
#include "cache/memory/write_clock.h"
#include "cache/policy/timeline.h"
#include "gtest/gtest.h"

namespace slabcached::cache {

namespace {

TEST(AgeBands, FollowEachOtherWithoutGaps) {
  for (size_t band = 0; band < 150; ++band) {
    EXPECT_EQ(BandOf(static_cast<uint64_t>(BandStart(band))), band);
    EXPECT_EQ(BandOf(static_cast<uint64_t>(BandStart(band + 1)) - 1), band);
  }
}

TEST(WriteClock, KnowsWhatWasWrittenSinceASecondToAnEighth) {
  constexpr uint32_t kSeconds = 100'000;
  WriteClock clock;
  for (uint32_t second = 0; second <= kSeconds; ++second)
    clock.Advance(1, second * kTicksPerSecond);
  for (uint32_t idle = 0; idle < kSeconds; idle += 1 + idle / 7) {
    const uint64_t written = clock.WrittenSince(idle, kSeconds * kTicksPerSecond);
    EXPECT_LE(written, idle);
    EXPECT_GE(written, idle - idle / 7);
  }
}

TEST(WriteClock, StandsStillThroughAPause) {
  WriteClock clock;
  clock.Advance(100, 10 * kTicksPerSecond);
  EXPECT_EQ(clock.WrittenSince(500, 1000 * kTicksPerSecond), 0U);
  clock.Advance(7, 1000 * kTicksPerSecond);
  EXPECT_EQ(clock.WrittenSince(500, 1000 * kTicksPerSecond), 7U);
}

// Items come with any age, and leave from the tail and from the middle.
TEST(Timeline, KeepsAQueueInOrderAndKnowsItsTailsAge) {
  struct Entry {
    Ref ref;
    uint64_t time;
  };
  constexpr uint64_t kLength = 2000;
  bench::Random random(1);
  Timeline timeline;
  std::vector<Entry> queue;  // From the tail.
  const auto remove = [&](size_t at) {
    timeline.Remove(queue[at].ref, at + 1 < queue.size() ? queue[at + 1].ref : kNoRef, at == 0);
    queue.erase(queue.begin() + static_cast<ptrdiff_t>(at));
  };
  for (Ref now = 10 * kLength; now < 30 * kLength; ++now) {
    const uint64_t time = now - (random.Chance(0.5) ? 0 : random.Below(kLength));
    const Timeline::Spot spot =
        timeline.Insert(now, time, now, queue.empty() ? kNoRef : queue[0].ref);
    const auto at =
        spot.at_tail ? queue.begin() : std::ranges::find(queue, spot.younger, &Entry::ref);
    ASSERT_TRUE(spot.at_tail || spot.younger == kNoRef || at != queue.end());
    queue.insert(at, {now, time});
    if (queue.size() < kLength) continue;
    ASSERT_NEAR(static_cast<double>(timeline.tail_time()), static_cast<double>(queue[0].time),
                kLength / 3.0);
    remove(random.Chance(0.7) ? 0 : random.Below(queue.size()));
  }
  while (!queue.empty()) remove(random.Below(queue.size()));
  timeline.Insert(1, 5, 40 * kLength, kNoRef);
  EXPECT_EQ(timeline.tail_time(), 5U);
}

}  // namespace

}  // namespace slabcached::cache
