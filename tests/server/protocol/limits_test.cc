#include <gtest/gtest.h>

#include <chrono>
#include <deque>
#include <numeric>
#include <optional>
#include <string>

#include "server/net/interface/reply_buffer.h"
#include "tests/server/protocol/test_server.h"

namespace slabcached::protocol {
namespace {

using Next = net::Progress::Next;

class LimitsTest : public testing::Test {
 protected:
  double Seconds() { return std::chrono::duration<double>(server_.clock().Monotonic()).count(); }
  AccountStats Stats(const std::string& tenant) { return *server_.service().Stats(tenant); }

  TestServer server_{
      {.access = {.accounts = {
                      {.tenant = "slow", .prefix = "slow:", .max_requests_per_second = 1000},
                      {.tenant = "few", .max_connections = 1},
                      {.tenant = "bank", .prefix = "b:", .password = "p", .max_connections = 1},
                  }}}};
  TestConnection shared_{server_};
};

TEST_F(LimitsTest, OneConnectionTooManyIsRefusedAndCounted) {
  std::optional<TestConnection> first(std::in_place, server_, "few");
  TestConnection second(server_, "few");
  EXPECT_EQ(second.Send(""), "ERROR Too many open connections\r\n");
  EXPECT_TRUE(second.closed());
  EXPECT_EQ(first->Stats()["rejected_connections"], "1");
  first.reset();
  EXPECT_EQ(TestConnection(server_, "few").Send("mn\r\n"), "MN\r\n");
}

TEST_F(LimitsTest, LoginCountsAgainstTheConnectionLimit) {
  TestConnection first(server_, "bank");
  EXPECT_EQ(shared_.Send(SetRequest("b:", "bank p")), "ERROR Too many open connections\r\n");
  EXPECT_TRUE(shared_.closed());
}

TEST_F(LimitsTest, DropsCountForTheListenersTenant) {
  server_.service().OnDrop("", net::SessionFactory::Drop::kTooManyConnections);
  server_.service().OnDrop("few", net::SessionFactory::Drop::kIdle);
  EXPECT_EQ(Stats("default").rejected_connections, 1);
  EXPECT_EQ(Stats("default").idle_kicks, 0);
  EXPECT_EQ(Stats("few").idle_kicks, 1);
}

TEST_F(LimitsTest, RateHoldsOverAllRoutesAndLosesNothing) {
  EXPECT_EQ(TestConnection(server_, "slow").Send(Repeat("mg k\r\n", 1000)), Repeat("EN\r\n", 1000));
  EXPECT_EQ(shared_.Send("get" + Repeat(" slow:k other", 1000) + "\r\n"), "END\r\n");
  EXPECT_NEAR(Seconds(), 1.9, 0.02);
  EXPECT_EQ(Stats("slow").requests, 2000);
  EXPECT_GT(Stats("slow").throttled, 0);
  EXPECT_EQ(Stats("default").throttled, 0);
}

TEST_F(LimitsTest, EarlyWakeDoesNotBeatTheRate) {
  TestConnection client(server_, "slow");
  client.RunOnce(Repeat("mg k\r\n", 500));
  EXPECT_EQ(client.progress().next, Next::kWait);
  EXPECT_EQ(client.RunOnce(), "");
  EXPECT_EQ(client.progress().next, Next::kWait);
}

TEST_F(LimitsTest, ClientsThatGiveUpLeaveNoQueueBehind) {
  for (int i = 0; i < 1000; ++i) TestConnection(server_, "slow").RunOnce(Repeat("mg k\r\n", 10));
  EXPECT_EQ(TestConnection(server_, "slow").Send("mg k\r\n"), "EN\r\n");
  EXPECT_LT(Seconds(), 0.1);
}

AccessSettings Rate(uint64_t rate) {
  return {.accounts = {{.tenant = "slow", .prefix = "slow:", .max_requests_per_second = rate},
                       {.tenant = "next", .prefix = "next:", .max_requests_per_second = 5}}};
}

TEST(Limits, ChangedRateActsAtOnceAndAnUnchangedOneKeepsItsQueue) {
  TestServer server({.access = Rate(5)});
  std::deque<TestConnection> waiting;
  for (int i = 0; i < 60; ++i) waiting.emplace_back(server, "slow").RunOnce("mg k\r\n");
  server.Reconfigure(Rate(5));
  EXPECT_EQ(TestConnection(server, "slow").RunOnce("mg k\r\n"), "");

  server.Reconfigure(Rate(10'000));
  EXPECT_EQ(TestConnection(server, "slow").RunOnce("mg k\r\n"), "EN\r\n");
  EXPECT_TRUE(waiting.back().woken());
  EXPECT_EQ(waiting.back().RunOnce(), "EN\r\n");

  server.Reconfigure(Rate(1));
  EXPECT_EQ(waiting.back().RunOnce(Repeat("mg k\r\n", 3)), "EN\r\n");
}

TEST(Limits, ClosedClientsCrowdOutOnlyThoseThatWaitForTheSameTenant) {
  TestServer server({.settings = {.max_connections = 8}, .access = Rate(5)});
  std::deque<TestConnection> gone;
  for (int i = 0; i < 5; ++i) {
    gone.emplace_back(server).RunOnce(Repeat("delete next:k noreply\r\n", 10));
    gone.back().HangUp();
  }
  EXPECT_EQ(server.service().Stats("next")->dropped_requests, 30);

  TestConnection client(server);
  client.RunOnce(Repeat("delete slow:k noreply\r\n", 100));
  client.HangUp();
  client.Send("");
  EXPECT_EQ(server.service().Stats("slow")->requests, 100);
  EXPECT_EQ(server.service().Stats("slow")->dropped_requests, 0);
}

TEST(Limits, LatencyIncludesTheWaitForARate) {
  TestServer server({.access = Rate(5)});
  TestConnection client(server, "slow");
  for (int i = 0; i < 310; ++i) client.Send("mg k\r\n");
  const LatencyHistogram latency = server.service().Stats("slow")->latency;
  EXPECT_EQ(latency.counts.back(), 10);
  EXPECT_EQ(latency.sum, 10 * std::chrono::milliseconds(200));
}

TEST(Limits, YieldsCountTurnsThatReachTheirLimitOfCommands) {
  TestServer server({.settings = {.requests_per_turn = 5}});
  TestConnection client(server);
  EXPECT_EQ(client.RunOnce(Repeat("get a b c d e f\r\n", 12)), Repeat("END\r\n", 5));
  EXPECT_EQ(client.Send("flush_all\r\nflush_all\r\n"), Repeat("END\r\n", 7) + "OK\r\nOK\r\n");
  EXPECT_EQ(client.Stats()["conn_yields"], "2");
}

TEST_F(LimitsTest, GetOf100000KeysStreamsInBoundedMemory) {
  const std::string value(100, 'v');
  shared_.Send(SetRequest("key", value));
  const std::string request = "get" + Repeat(" key", 100000) + "\r\n";
  size_t received = 0;
  for (size_t at = 0; at < request.size(); at += 9999) {
    std::string_view piece = std::string_view(request).substr(at, 9999);
    do {
      const size_t size = shared_.RunOnce(std::exchange(piece, {})).size();
      ASSERT_LT(size, net::ReplyBuffer::kDefaultLimit + 200);
      received += size;
    } while (shared_.progress().next == Next::kYield);
    ASSERT_LE(shared_.unconsumed(), 16 << 10);
  }
  EXPECT_EQ(received, 100000 * ("VALUE key 0 100\r\n" + value + "\r\n").size() + 5);
}

TEST_F(LimitsTest, TurnIsBoundedEvenWithoutReplies) {
  for (const std::string& request :
       {"get" + Repeat(" miss", 5000) + "\r\n", Repeat("mg k q\r\n", 5000)}) {
    const uint64_t before = Stats("default").requests;
    shared_.RunOnce(request);
    EXPECT_EQ(shared_.progress().next, Next::kYield);
    EXPECT_LE(Stats("default").requests - before, 600);
    shared_.Send("");
  }
}

TEST_F(LimitsTest, TurnRewritesOneLargeValueAtMost) {
  shared_.Send(SetRequest("k", std::string(500'000, 'v')));
  for (const auto& [request, reply] : {std::pair{"append k 0 0 1\r\nx\r\n", "STORED\r\n"},
                                       {"ms k 1 MP\r\nx\r\n", "HD\r\n"},
                                       {"md k I\r\n", "HD\r\n"}}) {
    EXPECT_EQ(shared_.RunOnce(Repeat(request, 3)), reply) << request;
    EXPECT_TRUE(shared_.progress().heavy);
    EXPECT_EQ(shared_.progress().next, Next::kYield);
    EXPECT_EQ(shared_.Send(""), Repeat(reply, 2));
  }
}

TEST(Limits, TurnSearchesForMemoryInVainOnceAtMost) {
  TestServer server({.memory = 1 << 20});
  TestConnection client(server);
  const std::string refused = client.RunOnce(SetRequest("k", std::string(1 << 20, 'v')) + "mn\r\n");
  EXPECT_EQ(refused, "SERVER_ERROR out of memory storing object\r\n");
  EXPECT_EQ(client.Send(""), "MN\r\n");
}

TEST_F(LimitsTest, TurnMovesOnePageAtMost) {
  for (int i = 0; i < 4000; ++i) shared_.Send(SetRequest(std::to_string(i), Repeat("v", 1000)));
  EXPECT_EQ(shared_.RunOnce(Repeat("slabs reassign -1 0\r\n", 3)), "OK\r\n");
  EXPECT_EQ(shared_.progress().next, Next::kYield);
  EXPECT_EQ(shared_.Send(""), "OK\r\nOK\r\n");
}

TEST_F(LimitsTest, LatencyIsSampledForTheTenantServed) {
  TestConnection client(server_, "few");
  for (int i = 0; i < 310; ++i) client.Send("mg k\r\n");
  const auto counts = Stats("few").latency.counts;
  EXPECT_EQ(std::accumulate(counts.begin(), counts.end(), uint64_t{0}), 10);
}

}  // namespace
}  // namespace slabcached::protocol
