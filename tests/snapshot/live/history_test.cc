// Random commands, rounds, saves, stops and crashes, checked against what clients were told.

#include <map>

#include "bench/random.h"
#include "tests/snapshot/rig.h"

namespace slabcached::snapshot {
namespace {

using namespace std::chrono_literals;  // NOLINT(google-build-using-namespace)

constexpr int kKeys = 600;
constexpr std::chrono::seconds kNeverExpires = std::chrono::hours(1'000'000);

class HistoryTest : public RestartFixture {
 protected:
  struct Latest {
    std::string value;
    std::chrono::nanoseconds expires_at;
  };

  std::chrono::nanoseconds Now() { return process_->clock.Wall(); }
  std::pair<cache::Tick, std::chrono::nanoseconds> DrawExpiry() {
    if (random_.Chance(0.5)) return {cache::kNever, kNeverExpires};
    const uint64_t seconds = 1 + random_.Below(8);
    return {a().In(seconds), Now() + std::chrono::seconds(seconds)};
  }

  void Command() {
    const std::string key = std::to_string(random_.Below(kKeys));
    const auto [expiry, expires_at] = DrawExpiry();
    const uint64_t kind = random_.Below(2000);
    if (kind == 0) {
      a().Flush();
      latest_.clear();
    } else if (kind < 200) {
      a().Delete(key);
      latest_.erase(key);
    } else if (kind < 800) {
      const bool found = a().Value(key).has_value();
      a().Touch(key, expiry);
      if (found) latest_[key].expires_at = expires_at;
      if (!found) latest_.erase(key);
    } else if (kind < 1100) {
      a().Fetch(key);
    } else {
      const std::string value = Noise(random_.Chance(0.5) ? 50 : 3000, random_.Next());
      cache::StoreRequest request{.expiry = expiry};
      if (random_.Chance(0.1)) request.new_cas = 1;
      a().Set(key, value, request);
      latest_[key] = {value, expires_at};
    }
  }

  void Work() {
    for (uint64_t left = random_.Below(300); left > 0; --left) Command();
    // Whole ticks, so that expiry times are exact.
    Pass(100ms * random_.Below(4));
    if (random_.Chance(0.7)) process_->journal.Flush();
  }

  // It may give up, as a kill or a full disk would make it.
  auto Interruptions() {
    return [this](Progress) {
      Work();
      return random_.Chance(0.07) ? absl::AbortedError("interrupted") : absl::OkStatus();
    };
  }

  // Returns how many items there are.
  int Check() {
    int items = 0;
    for (int number = 0; number < kKeys; ++number) {
      const std::string key = std::to_string(number);
      const std::optional<cache::ItemInfo> info = a().Info(key);
      if (!info) continue;
      ++items;
      const Latest& latest = latest_[key];
      EXPECT_TRUE(a().Value(key) == latest.value) << key;
      const auto left = 100ms * (int64_t{info->expiry} - a().cache().Now().now);
      EXPECT_EQ(info->expiry == cache::kNever ? kNeverExpires : Now() + left, latest.expires_at);
    }
    return items;
  }

  bench::Random random_{1};
  std::map<std::string, Latest> latest_;
};

INSTANTIATE_TEST_SUITE_P(, HistoryTest, testing::ValuesIn(StoreKinds()),
                         testing::PrintToStringParamName());

TEST_P(HistoryTest, NothingStaleComesBack) {
  machine_.open_ports = true;
  int items = 0;
  for (int run = 0; run < (GetParam() == StoreKind::kFile ? 150 : 20) && !HasFailure(); ++run) {
    SCOPED_TRACE(run);
    // The smaller evicts, and leaves orphans.
    machine_.pool.memory = random_.Chance(0.3) ? kMiB / 4 : 4 * kMiB;
    machine_.write_budget = random_.Chance(0.2) ? 0 : kMiB << random_.Below(4) >> 2;
    machine_.settings.max_age = random_.Chance(0.1) ? 1ms : 0s;
    CrashAfterJournal(100ms * random_.Below(10));
    const bool loaded = (run % 2 == 0 ? process_->Load() : process_->Load(Interruptions())).ok();
    items += Check();
    for (uint64_t left = loaded ? random_.Below(12) : 0; left > 0; --left) {
      Work();
      if (!random_.Chance(0.1)) continue;
      const SaveKind kind = random_.Chance(0.5) ? SaveKind::kCompaction : SaveKind::kWhole;
      SaveSnapshot(process_->journal, kind, Interruptions()).IgnoreError();
    }
    if (loaded && random_.Chance(0.1)) process_->Stop();
  }
  EXPECT_GT(items, 1000);
}

TEST_P(HistoryTest, WithBudgetEnoughAllComesBack) {
  machine_.write_budget = 64 * kMiB;
  Crash();
  for (int run = 0; run < 10; ++run) {
    for (int i = 0; i < 10; ++i) Work();
    ASSERT_OK(process_->Save([&](Progress) {
      Work();
      return absl::OkStatus();
    }));
    for (int i = 0; i < run; ++i) Work();
    Pass(100ms);
    process_->journal.Flush();
    const int before = Check();
    Crash();
    EXPECT_EQ(Check(), before) << run;
  }
}

}  // namespace
}  // namespace slabcached::snapshot
