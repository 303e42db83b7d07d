// Runs random commands on a cache and on a plain map, and expects the same from both. The map
// forgets only what the cache says it has evicted, so the comparison is exact under pressure too.

#include "tests/cache/model.h"

#include <gtest/gtest.h>

#include <array>
#include <chrono>
#include <set>
#include <tuple>
#include <vector>

#include "base/clock.h"
#include "bench/random.h"
#include "cache/cache.h"
#include "cache/housekeeper.h"
#include "tenants/maintenance.h"
#include "tenants/registry.h"
#include "tests/cache/random_requests.h"

namespace slabcached::cache {
namespace {

constexpr size_t kMaxValueSize = 40 << 10;
constexpr int kSteps = 60'000;
constexpr uint64_t kKeys = 20'000;

auto Fields(const Result& result) {
  if (!result.ok()) return std::tuple(static_cast<int>(result.outcome), false, 0U, 0U, 0UL, 0UL);
  return std::tuple(0, result.created, result.size, result.expiry, result.cas, result.number);
}

Model::Entry Copy(const ItemView& item) {
  const ItemInfo& info = item.info();
  EXPECT_EQ(info.size, item.value().left());
  return {item.value().ToString(), info.flags, info.expiry, info.cas, info.stale, info.win_sent};
}

void ExpectSame(const Model::Entry& actual, const Model::Entry& expected) {
  EXPECT_EQ(actual.value.size(), expected.value.size());
  EXPECT_TRUE(actual.value == expected.value);
  EXPECT_EQ(std::tie(actual.flags, actual.expiry, actual.cas, actual.stale),
            std::tie(expected.flags, expected.expiry, expected.cas, expected.stale));
}

// The parameters are whether memory is short, and the seed.
class ModelTest : public testing::TestWithParam<std::tuple<bool, int>>,
                  public EvictionObserver,
                  public ChangeObserver {
 protected:
  ModelTest() {
    cache_.SetEvictionObserver(this);
    cache_.SetChangeObserver(this);
  }
  ~ModelTest() override {
    cache_.SetEvictionObserver(nullptr);
    cache_.SetChangeObserver(nullptr);
  }

  void OnEviction(Tick /*now*/, std::string_view key, const ItemInfo& /*info*/) override {
    EXPECT_TRUE(pressure_ || reassigning_) << key << " was evicted with memory to spare";
    EXPECT_NE(model_.Find(std::string(key)), nullptr) << key << " was not live";
    model_.Erase(std::string(key));
    ++evictions_;
  }
  void OnChange(Caller /*caller*/, std::string_view key) override { announced_ |= key == key_; }
  void OnFlush(Caller /*caller*/, Tick /*at*/) override { announced_ = true; }

  void Step(bool may_flush) {
    ChooseKey();
    const uint64_t kind = random_.Below(1000);
    if (kind < 400) return Store();
    if (kind < 550) return Get();
    if (kind < 700) return Fetch();
    if (kind < 770) return Delete();
    if (kind < 870) return Arithmetic();
    if (kind < 880) return Restore();
    if (kind < 885) return RefuseTooLarge();
    if (kind < 945) return StepCursor();
    if (kind < 965) return AdvanceClock();
    if (kind < 995) return maintenance_.RunOnce();
    if (kind < 998) return ReassignPage();
    if (may_flush && random_.Chance(0.25)) return Flush();
    cache_.SetTuning(requests_.NewTuning());
    cache_.RequestCrawl();
  }

  // Looks at the step's key, without changing anything.
  void CheckKey() {
    const std::optional<Model::Entry> actual = Peek();
    const Model::Entry* expected = model_.Find(key_);
    ASSERT_EQ(actual.has_value(), expected != nullptr);
    if (!actual) return;
    ExpectSame(*actual, *expected);
    EXPECT_EQ(actual->win_sent, expected->win_sent);
  }

  void CheckEverything() {
    cache_.housekeeper().CheckInvariants();
    for (auto& [handle, value] : handles_) {
      EXPECT_TRUE(!handle || handle.value().ToString() == value) << "a pinned value changed";
    }
    Walk walk = StartWalk();
    while (Advance(walk)) {
    }
    EXPECT_EQ(walk.seen.size(), model_.Live().size());
  }

  const bool pressure_ = std::get<0>(GetParam());
  const uint64_t seed_ = std::get<1>(GetParam());
  base::FakeClock clock_;
  const std::unique_ptr<tenants::Registry> registry_ = *tenants::Registry::Create(
      {.memory = uint64_t{pressure_ ? 2U : 64U} << 20, .page_size = size_t{16 << 10} << seed_ % 2},
      {{.name = "model", .cache = {.max_value_size = kMaxValueSize, .hash_seed = seed_}}}, clock_);
  Cache& cache_ = registry_->Find("model")->cache();
  std::string key_;
  const char* command_ = "";
  uint64_t evictions_ = 0;
  uint64_t pages_reassigned_ = 0;
  uint64_t pins_ = 0;

 private:
  struct Walk {
    std::unique_ptr<Cursor> cursor;
    std::map<std::string, uint64_t> first_tenures{};
    std::set<std::string> seen{};
  };

  Caller Now() const { return cache_.Now(); }
  Key Hashed() const { return cache_.Hash(key_); }

  void ChooseKey() {
    const uint64_t number = random_.Below(random_.Chance(0.4) ? 40 : kKeys);
    key_ = std::to_string(number);
    if (number % 8 == 0) key_.resize(kMaxKeySize - number % 200, 'k');
    const Model::Entry* entry = model_.Find(key_);
    requests_.Aim(Now().now, entry != nullptr ? entry->cas : 5);
    announced_ = false;
    command_ = "other";
  }

  std::optional<Model::Entry> Peek() {
    std::optional<Model::Entry> entry;
    cache_.Fetch(Now(), Hashed(), {.kind = FetchRequest::Kind::kPeek},
                 [&](const ItemView& item, const FetchEffect&) { entry = Copy(item); });
    return entry;
  }

  // No contract says whether an item that is edited in place stays stale.
  void AcceptRecacheMarks() {
    const std::optional<Model::Entry> actual = Peek();
    Model::Entry* expected = model_.Find(key_);
    if (!actual || expected == nullptr) return;
    expected->stale = actual->stale;
    expected->win_sent = actual->win_sent;
  }

  void CheckChange(const Result& actual, const Result& expected, bool makes_cas) {
    EXPECT_EQ(Fields(actual), Fields(expected));
    if (!actual.ok()) return;
    EXPECT_TRUE(announced_);
    if (!makes_cas) return;
    EXPECT_TRUE(made_cas_.insert(actual.cas).second) << "CAS value " << actual.cas << " came twice";
    EXPECT_LT(actual.cas, cache_.cas_ceiling());
  }

  void Store() {
    command_ = "store";
    const StoreRequest request = requests_.Store();
    const Result result = cache_.Store(Now(), Hashed(), request);
    CheckChange(result, model_.Store(key_, request, result.cas), !request.new_cas);
  }

  void RefuseTooLarge() {
    command_ = "refuse";
    const auto mode = static_cast<StoreMode>(random_.Below(5));
    cache_.RefuseTooLarge(Now(), Hashed(), mode);
    if (mode == StoreMode::kSet) model_.Erase(key_);
  }

  void Get() {
    command_ = "get";
    const Model::Entry* expected = model_.Find(key_);
    std::optional<Model::Entry> actual;
    ItemHandle handle;
    cache_.Prefetch(std::array{Hashed()});
    bool packed = false;
    const bool hit = cache_.Get(Now(), Hashed(), [&](const ItemView& item) {
      EXPECT_EQ(item.key(), key_);
      actual = Copy(item);
      handle = item.Pin();
      packed = item.packed() != nullptr;
    });
    ASSERT_EQ(hit, expected != nullptr);
    ASSERT_EQ(hit, actual.has_value());
    if (!hit) return;
    ExpectSame(*actual, *expected);
    EXPECT_EQ(static_cast<bool>(handle),
              !packed && expected->value.size() >= ItemView::kSmallestPinned);
    if (handle) Hold(std::move(handle), expected->value);
  }

  void Hold(ItemHandle handle, const std::string& value) {
    auto& [held, held_value] = handles_[pins_++ % handles_.size()];
    EXPECT_TRUE(!held || held.value().ToString() == held_value) << "a pinned value changed";
    held = std::move(handle);
    held_value = value;
  }

  void Fetch() {
    command_ = "fetch";
    const FetchRequest request = requests_.Fetch();
    Model::Fetched actual;
    const bool hit = cache_.Fetch(Now(), Hashed(), request,
                                  [&](const ItemView& item, const FetchEffect& effect) {
                                    actual = {Copy(item), effect};
                                  });
    const std::optional<Model::Fetched> expected = model_.Fetch(key_, request, actual.shown.cas);
    ASSERT_EQ(hit, expected.has_value());
    if (!hit) return;
    ExpectSame(actual.shown, expected->shown);
    EXPECT_EQ(actual.effect.created, expected->effect.created);
    EXPECT_EQ(actual.effect.won, expected->effect.won);
    EXPECT_TRUE(announced_ || !request.new_expiry);
    if (actual.effect.created || request.kind == FetchRequest::Kind::kPeek) return;
    EXPECT_EQ(actual.effect.previous_expiry, expected->effect.previous_expiry);
    EXPECT_EQ(actual.shown.win_sent, expected->shown.win_sent);
  }

  void Delete() {
    command_ = "delete";
    const DeleteRequest request = requests_.Delete();
    const Result result = cache_.Delete(Now(), Hashed(), request);
    const bool keeps = request.invalidate || request.drop_value;
    CheckChange(result, model_.Delete(key_, request, result.cas), keeps && !request.new_cas);
    if (result.ok() && !request.invalidate) AcceptRecacheMarks();
  }

  void Arithmetic() {
    command_ = "arithmetic";
    const ArithmeticRequest request = requests_.Arithmetic();
    const Result result = cache_.Arithmetic(Now(), Hashed(), request);
    CheckChange(result, model_.Arithmetic(key_, request, result.cas), !request.new_cas);
    if (result.ok()) AcceptRecacheMarks();
  }

  void Restore() {
    command_ = "restore";
    const std::string value = requests_.Value().substr(0, kMaxValueSize);
    const ItemInfo info{.cas = 1 + random_.Below(1'000'000),
                        .flags = static_cast<uint32_t>(random_.Below(3)),
                        .expiry = std::max(requests_.Expiry(), Now().now + 1),
                        .segment = static_cast<Segment>(random_.Below(kSegments))};
    if (random_.Chance(0.5)) cache_.RaiseCasFloor(info.cas + 1);
    const uint64_t evictions = evictions_;
    const Outcome outcome = cache_.Restore(Now(), Hashed(), value, info);
    EXPECT_EQ(evictions_, evictions);
    EXPECT_FALSE(announced_);
    if (outcome == Outcome::kNoMemory && pressure_) return;
    EXPECT_EQ(outcome, model_.Find(key_) != nullptr ? Outcome::kExists : Outcome::kOk);
    if (outcome == Outcome::kOk) model_.Put(key_, {value, info.flags, info.expiry, info.cas});
  }

  void Flush() {
    command_ = "flush";
    const Tick at = random_.Chance(0.3) ? kAlreadyExpired : Now().now + random_.Below(400);
    cache_.Flush(Now(), at);
    model_.Flush(at);
    EXPECT_TRUE(announced_);
    EXPECT_EQ(cache_.pending_flush(), model_.pending_flush());
  }

  void AdvanceClock() {
    clock_.Advance(std::chrono::milliseconds(random_.Below(random_.Chance(0.02) ? 30'000 : 500)));
    if (random_.Chance(0.05)) clock_.JumpWall(std::chrono::hours(random_.Chance(0.5) ? 1 : -1));
    model_.SetTime(Now().now);
  }

  void ReassignPage() {
    command_ = "reassign";
    const std::vector<Cache::ClassShape> classes = cache_.class_table();
    const auto any_class = [&] { return classes[random_.Below(classes.size())].id; };
    const auto from = random_.Chance(0.7) ? std::optional(any_class()) : std::nullopt;
    const ClassId to = random_.Chance(0.5) ? any_class() : kPoolClass;
    reassigning_ = true;
    pages_reassigned_ += cache_.ReassignPage(Now(), from, to) == ReassignOutcome::kOk;
    reassigning_ = false;
  }

  Walk StartWalk() {
    Walk walk{cache_.NewCursor()};
    for (const auto& [key, entry] : model_.Live()) walk.first_tenures[key] = entry.tenure;
    return walk;
  }

  // Returns false at the end, where it checks that no lasting key was missed.
  bool Advance(Walk& walk) {
    const bool more = walk.cursor->Step(Now().now, [&](const ItemView& item) {
      const std::string key(item.key());
      EXPECT_TRUE(walk.seen.insert(key).second) << key << " was seen twice";
      const Model::Entry* expected = model_.Find(key);
      ASSERT_NE(expected, nullptr) << key << " is not live";
      ExpectSame(Copy(item), *expected);
    });
    if (more) return true;
    for (const auto& [key, tenure] : walk.first_tenures) {
      const Model::Entry* entry = model_.Find(key);
      if (entry == nullptr || entry->tenure != tenure) continue;
      EXPECT_TRUE(walk.seen.contains(key)) << key << " was missed";
    }
    return false;
  }

  void StepCursor() {
    if (!walk_) walk_ = StartWalk();
    for (uint64_t steps = random_.Below(30); steps > 0 && walk_; --steps) {
      if (!Advance(*walk_)) walk_.reset();
    }
  }

  tenants::Maintenance maintenance_{*registry_};
  Model model_{kMaxValueSize};
  bench::Random random_{~seed_};
  RandomRequests requests_{seed_, kMaxValueSize};
  std::array<std::pair<ItemHandle, std::string>, 4> handles_;
  std::optional<Walk> walk_;
  std::set<uint64_t> made_cas_;
  bool announced_ = false;
  bool reassigning_ = false;
};

TEST_P(ModelTest, BehavesLikeAMap) {
  const uint32_t first_hash_power = cache_.Stats().hash_power;
  uint32_t most_hash_power = 0;
  for (int step = 1; step <= kSteps; ++step) {
    // The cache first has time to fill.
    Step(/*may_flush=*/step > kSteps * 2 / 3);
    CheckKey();
    if (step % 2000 == 0) {
      CheckEverything();
      most_hash_power = std::max(most_hash_power, cache_.Stats().hash_power);
    }
    ASSERT_FALSE(HasFailure()) << "at step " << step << ", " << command_ << " " << key_;
  }
  // The run reached what it is meant to test.
  EXPECT_GT(pins_, 100);
  EXPECT_GT(pages_reassigned_, 10);
  EXPECT_EQ(cache_.Stats().class_events[ClassEvent::kEvicted], evictions_);
  if (pressure_) {
    EXPECT_GT(evictions_, 1000);
    EXPECT_GT(cache_.Stats().compression.packs, 1000);
  } else {
    EXPECT_GT(most_hash_power, first_hash_power);
  }
}

INSTANTIATE_TEST_SUITE_P(Seeds, ModelTest, testing::Combine(testing::Bool(), testing::Range(0, 4)));

}  // namespace
}  // namespace slabcached::cache
