// Several threads use one cache while background maintenance runs and pages move under them.

#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cstring>
#include <functional>
#include <string>
#include <thread>
#include <vector>

#include "base/clock.h"
#include "bench/random.h"
#include "cache/cache.h"
#include "cache/housekeeper.h"
#include "tenants/maintenance.h"
#include "tenants/registry.h"
#include "tests/cache/records.h"

namespace slabcached::cache {
namespace {

constexpr uint32_t kWorkers = 4;

// The value of one version of one key. It opens with the version, so a reader can make it again.
std::string ValueOf(uint64_t key, uint64_t version) {
  bench::Random random(key << 32 | version);
  const uint64_t kind = random.Below(100);
  std::vector<uint64_t> words(1 + random.Below(kind < 80 ? 40 : kind < 97 ? 700 : 8000), version);
  std::generate(words.begin() + 1, words.end(), [&] { return random.Next(); });
  return {reinterpret_cast<const char*>(words.data()), words.size() * sizeof(uint64_t)};
}

uint64_t VersionOf(const std::string& value) {
  uint64_t version = 0;
  std::memcpy(&version, value.data(), std::min(sizeof version, value.size()));
  return version;
}

class ConcurrentTest : public testing::Test {
 protected:
  // Runs `work` on each worker's lane, and `disturb` over and over on another until they are done.
  void Race(const std::function<void(uint32_t)>& work,
            const std::function<void(bench::Random&)>& disturb) {
    tenants::Maintenance maintenance(*registry_);
    maintenance.Start();
    std::atomic<uint32_t> running = kWorkers;
    std::vector<std::thread> workers;
    workers.reserve(kWorkers);
    for (uint32_t lane = 0; lane < kWorkers; ++lane) {
      workers.emplace_back([&, lane] {
        work(lane);
        --running;
      });
    }
    for (bench::Random random(kWorkers); running != 0;) {
      disturb(random);
      clock_.Advance(std::chrono::milliseconds(20));
      std::this_thread::sleep_for(std::chrono::microseconds(200));
    }
    for (std::thread& worker : workers) worker.join();
    maintenance.Stop();
    cache_.housekeeper().CheckInvariants();
    neighbour_.housekeeper().CheckInvariants();
  }

  void MovePage(bench::Random& random) {
    const std::vector<Cache::ClassShape> classes = cache_.class_table();
    cache_.ReassignPage(cache_.Now(kWorkers), classes[random.Below(classes.size())].id, kPoolClass);
  }

  void FillNeighbour(bench::Random& random) {
    for (int i = 0; i < 20; ++i) {
      const std::string key = std::to_string(random.Below(2000));
      const Caller caller = neighbour_.Now(kWorkers);
      if (neighbour_.Get(caller, neighbour_.Hash(key), [](const ItemView&) {})) continue;
      EXPECT_TRUE(neighbour_.Store(caller, neighbour_.Hash(key), {.value = ValueOf(0, i)}).ok());
    }
  }

  // Empty on a miss.
  std::string Read(uint32_t lane, std::string_view key, uint64_t* cas = nullptr) {
    std::string value;
    cache_.Get(cache_.Now(lane), cache_.Hash(key), [&](const ItemView& item) {
      value = item.value().ToString();
      if (cas != nullptr) *cas = item.info().cas;
    });
    return value;
  }

  base::FakeClock clock_;
  const std::unique_ptr<tenants::Registry> registry_ = *tenants::Registry::Create(
      {.memory = 8 << 20, .page_size = 32 << 10, .lanes = kWorkers + 1},
      {{.name = "main", .quota = {.reserve = 3 << 20}}, {.name = "neighbour"}}, clock_);
  Cache& cache_ = registry_->Find("main")->cache();
  Cache& neighbour_ = registry_->Find("neighbour")->cache();
};

// Each key has one writer, which numbers its changes. A read must be whole, no older than the last
// change that had finished when it began, and no newer than the last that had begun when it ended.
class HistoryTest : public ConcurrentTest {
 protected:
  static constexpr uint64_t kKeys = 12'000;

  struct History {
    std::atomic<uint64_t> begun = 0;
    std::atomic<uint64_t> finished = 0;
  };
  struct Pinned {
    ItemHandle handle;
    std::string value;
  };

  void Change(uint32_t lane, uint64_t number, bench::Random& random) {
    const std::string text = std::to_string(number);
    const Key key = cache_.Hash(text);
    const Caller caller = cache_.Now(lane);
    const uint64_t version = ++histories_[number].begun;
    if (random.Chance(0.1)) {
      cache_.Delete(caller, key);
    } else {
      const Tick expiry = random.Chance(0.2) ? ExpiryAfter(caller.now, 1) : kNever;
      EXPECT_EQ(
          cache_.Store(caller, key, {.value = ValueOf(number, version), .expiry = expiry}).outcome,
          Outcome::kOk);
    }
    histories_[number].finished = version;
  }

  void CheckRead(uint32_t lane, uint64_t number, Pinned& pinned) {
    const std::string text = std::to_string(number);
    const Key key = cache_.Hash(text);
    const uint64_t oldest = histories_[number].finished;
    Pinned read;
    cache_.Prefetch(std::array{key});
    const bool hit = cache_.Get(cache_.Now(lane), key, [&](const ItemView& item) {
      read.handle = item.Pin();
      if (!read.handle) read.value = item.value().ToString();
    });
    if (!hit) return;
    ++hits_;
    if (read.handle) read.value = read.handle.value().ToString();
    const uint64_t version = VersionOf(read.value);
    EXPECT_GE(version, oldest) << "key " << number;
    EXPECT_LE(version, histories_[number].begun) << "key " << number;
    EXPECT_TRUE(read.value == ValueOf(number, version)) << "key " << number;
    if (!read.handle) return;
    EXPECT_TRUE(!pinned.handle || pinned.handle.value().ToString() == pinned.value);
    pinned = std::move(read);
  }

  void Work(uint32_t lane) {
    bench::Random random(lane);
    std::array<Pinned, 2> pinned;
    for (int step = 0; step < 40'000 && !HasFailure(); ++step) {
      const uint64_t number = random.Below(random.Chance(0.4) ? 16 : kKeys);
      if (random.Chance(0.4)) {
        Change(lane, number - number % kWorkers + lane, random);
      } else {
        CheckRead(lane, number, pinned[step % pinned.size()]);
      }
    }
  }

  void Walk(std::unique_ptr<Cursor>& cursor) {
    if (cursor == nullptr) cursor = cache_.NewCursor();
    const auto check = [](const ItemView& item) {
      const std::string value = item.value().ToString();
      EXPECT_TRUE(value == ValueOf(std::stoull(std::string(item.key())), VersionOf(value)));
    };
    for (int i = 0; i < 50 && cursor != nullptr; ++i) {
      if (!cursor->Step(cache_.Now().now, check)) cursor.reset();
    }
  }

  std::vector<History> histories_{kKeys};
  std::atomic<uint64_t> hits_ = 0;
};

TEST_F(HistoryTest, EveryReadIsWholeAndCurrent) {
  std::unique_ptr<Cursor> cursor;
  Race([&](uint32_t lane) { Work(lane); },
       [&](bench::Random& random) {
         MovePage(random);
         FillNeighbour(random);
         Walk(cursor);
         cache_.Stats();
       });
  EXPECT_GT(hits_, 10'000);
  EXPECT_GT(cache_.Stats().class_events[ClassEvent::kEvicted], 0);
}

TEST_F(HistoryTest, ReadsStayRightThroughFlushesAndResizing) {
  Race([&](uint32_t lane) { Work(lane); },
       [&](bench::Random& random) {
         if (random.Chance(0.02)) cache_.Flush(cache_.Now(kWorkers));
         if (random.Chance(0.05)) {
           EXPECT_TRUE(registry_->SetMemory((4 + random.Below(8)) << 20).ok());
         }
         FillNeighbour(random);
       });
  EXPECT_GT(hits_, 10'000);
}

// Each key has one writer, which knows what it should hold.
TEST_F(ConcurrentTest, PackingRetrainingAndSwitchingOffChangeNoValue) {
  constexpr uint64_t kKeysOfALane = 6000;
  ASSERT_TRUE(registry_->Reconfigure(3 << 20, {{.name = "main"}, {.name = "neighbour"}}).ok());
  std::atomic<uint64_t> kind = 0;
  std::atomic<bool> flushed = false;
  const auto enough = [&] {
    const CompressionStats stats = cache_.Stats().compression;
    return flushed && stats.trainings >= 3 && stats.packs >= 5000 && stats.packed_reads >= 1000;
  };
  const auto work = [&](uint32_t lane) {
    bench::Random random(lane);
    std::vector<std::string> values(kKeysOfALane);
    for (int step = 0; step < 2'000'000 && !HasFailure() && (step % 1000 != 0 || !enough());
         ++step) {
      const uint64_t number = random.Below(random.Chance(0.2) ? 30 : kKeysOfALane);
      const std::string key = std::to_string(number * kWorkers + lane);
      std::string& value = values[number];
      const std::string read = Read(lane, key);
      EXPECT_TRUE(read.empty() || read == value) << key;
      if (!read.empty() && random.Chance(0.05)) {
        const StoreRequest append{.mode = StoreMode::kAppend, .value = "more"};
        if (cache_.Store(cache_.Now(lane), cache_.Hash(key), append).ok()) value += "more";
      } else if (read.empty() || random.Chance(0.02)) {
        value = Record(kind, random.Next(), 500 + random.Below(number % 100 == 0 ? 20'000 : 500));
        EXPECT_TRUE(cache_.Store(cache_.Now(lane), cache_.Hash(key), {.value = value}).ok());
      }
    }
  };
  Race(work, [&](bench::Random& random) {
    MovePage(random);
    if (cache_.Stats().compression.items < 500 || !random.Chance(0.05)) return;
    ++kind;
    cache_.SetTuning({.compression = false});
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
    cache_.SetTuning({});
    if (kind % 4 != 0) return;
    cache_.Flush(cache_.Now(kWorkers));
    flushed = true;
  });
  EXPECT_TRUE(enough());
}

// The tenant stays under its reserve, so its items must survive whatever the neighbour does.
TEST_F(ConcurrentTest, IncrementCasAndAppendLoseNoUpdate) {
  constexpr uint64_t kRounds = 5000;
  for (const char* key : {"incr", "cas", "append"}) {
    ASSERT_TRUE(cache_.Store(cache_.Now(), cache_.Hash(key), {.value = "0"}).ok());
  }
  const auto work = [&](uint32_t lane) {
    const std::string mark(1, static_cast<char>('a' + lane));
    for (uint64_t round = 0; round < kRounds; ++round) {
      const Caller caller = cache_.Now(lane);
      ASSERT_TRUE(cache_.Arithmetic(caller, cache_.Hash("incr"), {}).ok());
      const StoreRequest append{.mode = StoreMode::kAppend, .value = mark};
      ASSERT_TRUE(cache_.Store(caller, cache_.Hash("append"), append).ok());
      Outcome outcome = Outcome::kCasMismatch;
      while (outcome == Outcome::kCasMismatch) {
        uint64_t cas = 0;
        const std::string next = std::to_string(std::stoull("0" + Read(lane, "cas", &cas)) + 1);
        outcome = cache_.Store(caller, cache_.Hash("cas"), {.value = next, .if_cas = cas}).outcome;
      }
      ASSERT_EQ(outcome, Outcome::kOk);
    }
  };
  Race(work, [&](bench::Random& random) { FillNeighbour(random); });
  EXPECT_EQ(Read(0, "incr"), std::to_string(kWorkers * kRounds));
  EXPECT_EQ(Read(0, "cas"), std::to_string(kWorkers * kRounds));
  const std::string marks = Read(0, "append");
  for (uint32_t lane = 0; lane < kWorkers; ++lane) {
    EXPECT_EQ(std::count(marks.begin(), marks.end(), 'a' + lane), kRounds);
  }
}

TEST_F(ConcurrentTest, OneAddWinsAndNoKeyIsMissedWhileTheTableGrows) {
  constexpr uint64_t kKeys = 20'000;
  std::atomic<uint64_t> wins = 0;
  const auto work = [&](uint32_t lane) {
    bench::Random random(lane);
    for (uint64_t number = 0; number < kKeys; ++number) {
      const std::string key = std::to_string(number);
      const StoreRequest add{.mode = StoreMode::kAdd, .value = key};
      wins += cache_.Store(cache_.Now(lane), cache_.Hash(key), add).ok();
      const std::string earlier = std::to_string(random.Below(number + 1));
      ASSERT_EQ(Read(lane, earlier), earlier);
    }
  };
  Race(work, [&](bench::Random& random) { FillNeighbour(random); });
  EXPECT_EQ(wins, kKeys);
  EXPECT_EQ(cache_.Stats().items, kKeys);
}

}  // namespace
}  // namespace slabcached::cache
