#include "server/peer/handover.h"

#include <sys/socket.h>

#include <future>
#include <optional>
#include <random>
#include <set>
#include <string>
#include <thread>

#include "gtest/gtest.h"

namespace slabcached::peer {
namespace {

constexpr int kItems = 20'000;

std::string KeyOf(int i) { return "key" + std::to_string(i); }

std::string ValueOf(int i) {
  std::string value(i % 1000 == 0 ? 600'000 : 20 + i % 200, '\0');
  std::minstd_rand random(i + 1);
  for (char& byte : value) byte = static_cast<char>(random());
  return value;
}

class HandoverTest : public testing::Test {
 protected:
  HandoverTest() {
    EXPECT_EQ(socketpair(AF_UNIX, SOCK_STREAM, 0, sockets_), 0);
    for (int i = 0; i < kItems; ++i) {
      cache::Cache& cache = old_->Find(i % 2 == 0 ? "even" : "odd")->cache();
      cache.Store(cache.Now(), cache.Hash(KeyOf(i)),
                  {.value = ValueOf(i), .flags = static_cast<uint32_t>(i)});
    }
  }

  std::unique_ptr<tenants::Registry> NewRegistry(const std::string& third) {
    return *tenants::Registry::Create({.memory = 64 << 20, .page_size = 64 << 10, .lanes = 2},
                                      {{.name = "even"}, {.name = "odd"}, {.name = third}}, clock_);
  }

  std::future<absl::Status> Give() {
    return std::async(std::launch::async, [this] {
      absl::Status status = GiveItems(sockets_[0], *old_);
      close(sockets_[0]);
      return status;
    });
  }

  // Waits for the item as a session does.
  std::optional<std::string> Get(int i) {
    tenants::Tenant& tenant = *new_->Find(i % 2 == 0 ? "even" : "odd");
    const std::string text = KeyOf(i);
    const cache::Key key = tenant.cache().Hash(text);
    const cache::Caller caller = tenant.cache().Now();
    tenants::LowerTier* const tier = tenant.tiers().at(tenants::LowerTiers::kPeer);
    if (tier != nullptr && tier->MayHold(caller, key, tenants::Need::kValue)) {
      const auto errand = tier->Request(caller, key, tenants::Need::kValue,
                                        std::make_shared<tenants::ErrandGroup>(nullptr));
      tier->Submit(caller);
      while (errand != nullptr && !errand->done()) std::this_thread::yield();
    }
    std::optional<std::string> value;
    tenant.cache().Get(caller, key, [&](const cache::ItemView& item) {
      value = item.value().ToString();
      EXPECT_EQ(item.info().flags, static_cast<uint32_t>(i));
    });
    return value;
  }

  base::SystemClock clock_;
  base::NullLog log_;
  int sockets_[2] = {};
  const std::unique_ptr<tenants::Registry> old_ = NewRegistry("gone");
  const std::unique_ptr<tenants::Registry> new_ = NewRegistry("added");
};

TEST_F(HandoverTest, NothingMissesAndNothingThatWasDeletedReturns) {
  const auto taker = Taker::Create(sockets_[1], *new_, {.lane = 1}, log_);
  cache::Cache& odd = new_->Find("odd")->cache();
  for (int i = 1; i < kItems; i += 4) odd.Delete(odd.Now(), odd.Hash(KeyOf(i)));
  std::future<absl::Status> given = Give();
  ASSERT_TRUE(taker->Begin().ok());
  for (int i = 0; i < kItems; ++i) {
    ASSERT_EQ(Get(i), i % 4 == 1 ? std::nullopt : std::optional(ValueOf(i))) << i;
  }
  EXPECT_TRUE(taker->Await().ok());
  EXPECT_TRUE(given.get().ok());
  EXPECT_EQ(taker->progress().received, uint64_t{kItems});
  EXPECT_EQ(old_->pool_stats().used_pages, 0U);
  EXPECT_FALSE(new_->Find("odd")->tiers().any());
  EXPECT_GE(odd.cas_ceiling(), old_->Find("odd")->cache().cas_ceiling());
}

TEST_F(HandoverTest, EachSavedItemIsReportedOnce) {
  cache::Cache& even = old_->Find("even")->cache();
  for (const int i : {0, 2, 4}) {
    even.Visit(0, cache::LocatorOf(even.Hash(KeyOf(i))),
               [](const cache::ItemView& item) { item.MarkSaved(); });
  }
  std::multiset<std::pair<std::string, bool>> reports;
  const auto taker = Taker::Create(
      sockets_[1], *new_,
      {.lane = 1,
       .wants = [](const tenants::Tenant&, std::string_view key) { return key != KeyOf(4); },
       .keeps_saved = [](const tenants::Tenant&) { return true; },
       .on_saved = [&](tenants::Tenant&, std::string_view key,
                       bool taken) { reports.emplace(key, taken); }},
      log_);
  std::future<absl::Status> given = Give();
  ASSERT_TRUE(taker->Begin().ok());
  EXPECT_EQ(Get(2), ValueOf(2));
  ASSERT_TRUE(taker->Await().ok());
  EXPECT_EQ(reports, (decltype(reports){{KeyOf(0), true}, {KeyOf(2), true}, {KeyOf(4), false}}));
}

TEST_F(HandoverTest, AGiverThatDiesLeavesMisses) {
  const auto taker = Taker::Create(sockets_[1], *new_, {.lane = 1}, log_);
  close(sockets_[0]);
  EXPECT_FALSE(taker->Begin().ok());
  EXPECT_FALSE(taker->Await().ok());
  EXPECT_EQ(Get(1), std::nullopt);
}

}  // namespace
}  // namespace slabcached::peer
