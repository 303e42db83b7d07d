#include <map>
#include <memory>
#include <string>
#include <vector>

#include "gtest/gtest.h"
#include "tests/server/protocol/test_server.h"

namespace slabcached::protocol {
namespace {

using Next = net::Progress::Next;
using tenants::LowerTiers;

constexpr std::chrono::milliseconds kPatience{100};

// Holds some values, and answers when it is told to.
class Shelf final : public tenants::LowerTier {
 public:
  explicit Shelf(cache::Cache& cache) : cache_(cache) {}

  bool MayHold(cache::Caller, cache::Key key, tenants::Need) override {
    return values.contains(std::string(key.text));
  }
  std::shared_ptr<tenants::Errand> Request(
      cache::Caller, cache::Key, tenants::Need,
      const std::shared_ptr<tenants::ErrandGroup>& group) override {
    return asked.emplace_back(std::make_shared<Trip>(group, *this));
  }
  void Submit(cache::Caller) override { ++submits; }
  std::chrono::milliseconds patience() const override { return kPatience; }

  void Answer() {
    for (const auto& errand : std::exchange(asked, {})) errand->Finish();
  }

  std::map<std::string, std::string> values;
  std::vector<std::shared_ptr<tenants::Errand>> asked;
  size_t footprint = 10;
  int submits = 0;

 private:
  struct Trip final : tenants::Errand {
    Trip(std::shared_ptr<tenants::ErrandGroup> group, Shelf& from)
        : Errand(std::move(group)), shelf(from) {}
    size_t footprint() const override { return shelf.footprint; }
    const cache::FetchedValue* Deliver(cache::Caller caller, cache::Key key) override {
      const auto held = shelf.values.extract(std::string(key.text));
      if (done() && held) shelf.cache_.Restore(caller, key, held.mapped(), {});
      return nullptr;
    }
    Shelf& shelf;
  };

  cache::Cache& cache_;
};

class ErrandsTest : public testing::Test {
 protected:
  ErrandsTest() {
    LowerTiers& tiers = server_.registry().Find("default")->tiers();
    tiers.Install(LowerTiers::kPeer, shelf_);
    tiers.SetInUse(LowerTiers::kPeer, true);
    shelf_->values = {{"a", "1"}, {"b", "2"}, {"c", "3"}};
  }

  TestServer server_;
  const std::shared_ptr<Shelf> shelf_ =
      std::make_shared<Shelf>(server_.registry().Find("default")->cache());
  TestConnection client_{server_};
};

TEST_F(ErrandsTest, APipelinesFetchesGoOutTogetherAndRepliesKeepTheirOrder) {
  EXPECT_EQ(client_.RunOnce(SetRequest("x", "0") + "get x a nil b\r\nincr c 1\r\nget c\r\n"),
            "STORED\r\nVALUE x 0 1\r\n0\r\n");
  EXPECT_EQ(client_.progress().next, Next::kWait);
  EXPECT_EQ(client_.progress().held, 40U);
  EXPECT_EQ(shelf_->submits, 1);
  shelf_->asked.back()->Finish();
  EXPECT_FALSE(client_.woken());
  EXPECT_EQ(TestConnection(server_).Send("get x\r\n"), "VALUE x 0 1\r\n0\r\nEND\r\n");
  shelf_->Answer();
  EXPECT_TRUE(client_.woken());
  EXPECT_EQ(client_.RunOnce(),
            "VALUE a 0 1\r\n1\r\nVALUE b 0 1\r\n2\r\nEND\r\n4\r\nVALUE c 0 1\r\n4\r\nEND\r\n");
  EXPECT_EQ(client_.progress().held, 0U);
  EXPECT_EQ(shelf_->submits, 1);
}

TEST_F(ErrandsTest, EveryCommandThatDependsOnTheItemWaitsForIt) {
  const Packet replace{.opcode = 3, .key = "a", .extras = std::string(8, '\0'), .value = "9"};
  const std::map<std::string, std::string> replies = {
      {"add a 0 0 1\r\n9\r\n", "NOT_STORED\r\n"},
      {"append a 0 0 1\r\n9\r\n", "STORED\r\n"},
      {"cas a 0 0 1 999\r\n9\r\n", "EXISTS\r\n"},
      {"delete a\r\n", "DELETED\r\n"},
      {"touch a 5\r\n", "TOUCHED\r\n"},
      {"mg a s N30\r\n", "HD s1\r\n"},
      {"ms a 1 C999\r\n9\r\n", "EX\r\n"},
      {"md a I\r\n", "HD\r\n"},
      {"ma a v\r\n", "VA 1\r\n2\r\n"},
      {replace.Request(), std::string("\x81\x03\0\0\0\0\0\0", 8)}};
  for (const auto& [request, reply] : replies) {
    TestConnection client(server_);
    client_.Send("flush_all\r\n");
    shelf_->values["a"] = "1";
    EXPECT_EQ(client.RunOnce(request), "") << request;
    shelf_->Answer();
    EXPECT_EQ(client.RunOnce().substr(0, reply.size()), reply) << request;
  }
  EXPECT_EQ(client_.RunOnce(SetRequest("b", "9")), "STORED\r\n");
}

TEST_F(ErrandsTest, AFetchThatTimesOutIsAMiss) {
  EXPECT_EQ(client_.RunOnce("get a b\r\n"), "");
  EXPECT_EQ(client_.progress().delay, kPatience);
  shelf_->asked.back()->Finish();
  EXPECT_EQ(client_.RunOnce(), "");
  server_.clock().Advance(kPatience);
  EXPECT_EQ(client_.RunOnce(), "VALUE b 0 1\r\n2\r\nEND\r\n");
}

TEST_F(ErrandsTest, LargeItemsAreFetchedAFewAtATime) {
  shelf_->footprint = 600'000;
  client_.RunOnce("get a b c\r\n");
  EXPECT_EQ(shelf_->asked.size(), 2U);
  shelf_->Answer();
  EXPECT_EQ(client_.RunOnce(), "VALUE a 0 1\r\n1\r\nVALUE b 0 1\r\n2\r\n");
  shelf_->Answer();
  EXPECT_EQ(client_.RunOnce(), "VALUE c 0 1\r\n3\r\nEND\r\n");
}

}  // namespace
}  // namespace slabcached::protocol
