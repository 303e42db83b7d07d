#include <fcntl.h>
#include <sys/resource.h>
#include <sys/socket.h>

#include <chrono>
#include <string>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "tests/server/net/fixture.h"

namespace slabcached::net {
namespace {

using namespace std::chrono_literals;
using Drop = SessionFactory::Drop;
using Need = cache::PinHolders::Need;

class LimitsTest : public ServerTest {
 protected:
  // Asks for 400 MB of a 900 kB value, and reads none of it.
  Client DeafClient(const ListenerOptions& to) {
    std::string requests;
    for (int i = 0; i < 445; ++i) requests += "item key\n";
    Client client(to);
    client.Send(requests);
    return client;
  }

  // Reads a megabyte a second for 1.5 s, then the rest of 20 MB at once. Returns how much came.
  size_t ReadSlowlyThenFast() {
    sessions_.cache.Set("key", Pattern(1'000'000));
    Client client(port());
    // A large buffer would open its window only now and then.
    const int buffer = 64 << 10;
    setsockopt(client.fd(), SOL_SOCKET, SO_RCVBUF, &buffer, sizeof buffer);
    for (int i = 0; i < 20; ++i) client.Send("item key\n");
    size_t received = 0;
    for (int i = 0; i < 50; ++i) {
      received += client.Receive(30'000).size();
      std::this_thread::sleep_for(30ms);
    }
    return received + client.Receive(20'000'000 - received).size();
  }

  bool ReleasePins(cache::PinHolders::Need need, bool in_the_way = true) {
    return server_->pin_holders().ReleaseOne([&](const auto&) { return in_the_way; }, need);
  }

  // A Unix socket's buffer is small, so a client that does not read is stuck at once.
  const ListenerOptions local_{.unix_path = ScratchPath("limits.sock"), .tenant = "shop"};
};

TEST_P(LimitsTest, RefusesAndCountsOneConnectionTooMany) {
  options_.max_connections = 1;
  Start();
  Client first(port());
  ASSERT_EQ(first.Ask("echo in"), "in");
  Client second(port());
  EXPECT_EQ(second.Receive(100), "ERROR Too many open connections\r\n");
  EXPECT_EQ(stats().rejected_connections, 1U);
  EXPECT_EQ(sessions_.drops(Drop::kTooManyConnections), 1);

  first.Send("quit\n");
  ASSERT_TRUE(first.AtEnd());
  EXPECT_EQ(Client(port()).Ask("echo in"), "in");
  EXPECT_EQ(stats().total_connections, 2U);
}

TEST_P(LimitsTest, ClosesIdleConnectionsButNotOnesThatItKeepsWaiting) {
  options_.idle_timeout = 200ms;
  Start();
  Client waiting(port());
  ASSERT_EQ(waiting.Ask("park"), "parked");
  const std::function<void()> wake = sessions_.last_wake();
  Client idle(port());
  EXPECT_TRUE(idle.AtEnd());
  EXPECT_EQ(stats().idle_kicks, 1U);
  wake();
  EXPECT_EQ(waiting.ReceiveLine(), "woken");
}

TEST_P(LimitsTest, ClosesAWaitingSessionWhoseClientHasLeft) {
  options_.stall_timeout = 5ms;
  Start();
  ASSERT_EQ(Client(port()).Ask("park"), "parked");
  EXPECT_TRUE(Eventually([&] { return sessions_.alive == 0; }));
}

TEST_P(LimitsTest, KeepsAClientThatHasClosedWaitingOnlyForAShortDelay) {
  Start();
  Client brief(port());
  brief.Send("sleep 50\n");
  shutdown(brief.fd(), SHUT_WR);
  EXPECT_EQ(brief.ReceiveLine(), "slept");
  Client endless(port());
  endless.Send("sleep 1000000\n");
  shutdown(endless.fd(), SHUT_WR);
  EXPECT_TRUE(endless.AtEnd());
}

TEST_P(LimitsTest, OnlyItsSessionCutsShortTheWaitOfAClientThatHasClosed) {
  options_.max_connections = 5;
  options_.stall_timeout = 1h;
  Start();
  std::vector<Client> others;
  for (int i = 0; i < 3; ++i) ASSERT_EQ(others.emplace_back(port()).Ask("echo in"), "in");
  Client kept(port());
  kept.Send("sleep 50\n");
  shutdown(kept.fd(), SHUT_WR);
  EXPECT_EQ(kept.ReceiveLine(), "slept");

  sessions_.may_linger = false;
  Client last(port());
  last.Send("sleep 60000\necho lost\n");
  shutdown(last.fd(), SHUT_WR);
  EXPECT_TRUE(last.AtEnd());
  EXPECT_EQ(sessions_.abandoned_bytes, 10U);
}

TEST_P(LimitsTest, NoticesThatAWaitingClientHasClosedBehindUnreadRequests) {
  options_.stall_timeout = 5ms;
  Start({local_});
  Client(local_).Send("sleep 1000000\n" + Put(50'000));
  EXPECT_TRUE(Eventually(
      [&] { return stats().total_connections == 1 && stats().current_connections == 0; }));
}

TEST_P(LimitsTest, WaitsOutAShortageOfDescriptors) {
  Start();
  Client served(port());
  ASSERT_EQ(served.Ask("echo before"), "before");
  Client other(port());
  ASSERT_EQ(other.Ask("echo before"), "before");
  rlimit usual{};
  getrlimit(RLIMIT_NOFILE, &usual);
  // Leaves one descriptor, for the client.
  const rlimit tight{static_cast<rlim_t>(Descriptor(dup(served.fd())).get() + 1), usual.rlim_max};
  setrlimit(RLIMIT_NOFILE, &tight);
  Client late(port());
  const bool paused = Eventually([&] { return server_->stats().accept_pauses == 1; });
  setrlimit(RLIMIT_NOFILE, &usual);
  EXPECT_TRUE(paused);
  EXPECT_EQ(served.Ask("echo still"), "still");
  EXPECT_EQ(late.Ask("echo after"), "after");
  EXPECT_TRUE(stats().accepting);
}

TEST_P(LimitsTest, ClientsThatNeverReadCostLittle) {
  options_.stall_timeout = 1h;
  Start({local_});
  sessions_.cache.Set("key", Pattern(900'000));
  std::vector<Client> deaf;
  deaf.reserve(200);
  for (int i = 0; i < 200; ++i) deaf.push_back(DeafClient(local_));
  ASSERT_TRUE(Eventually([&] { return sessions_.bytes_made >= 200 * 900'000; }));
  EXPECT_EQ(Client(local_).Ask("echo served"), "served");
  EXPECT_LT(stats().buffers.bytes, 200U * 8192);
  EXPECT_GT(server_->tenant_buffers("shop").bytes, 0U);
  deaf.clear();
  EXPECT_TRUE(Eventually([&] { return stats().buffers.bytes == 0; }));
}

TEST_P(LimitsTest, AStalledReaderLosesItsPinAndNoBytes) {
  options_.stall_timeout = 10ms;
  Start({local_});
  sessions_.cache.Set("key", Pattern(900'000));
  Client client = DeafClient(local_);
  EXPECT_TRUE(Eventually([&] { return stats().buffers.bytes > 100'000; }));
  EXPECT_TRUE(client.Receive(900'000) == Pattern(900'000));
}

TEST_P(LimitsTest, AStalledReaderIsClosedIfItsPinCannotBeCopied) {
  options_.stall_timeout = 5ms;
  options_.buffers.per_tenant = 100'000;
  Start({local_});
  sessions_.cache.Set("key", Pattern(900'000));
  const Client client = DeafClient(local_);
  EXPECT_TRUE(Eventually([&] { return sessions_.drops(Drop::kBufferBudget) == 1; }));
  EXPECT_EQ(server_->tenant_buffers("shop").closed, 1U);
}

TEST_P(LimitsTest, PinsAreTakenBackFromAReaderAtAnyMomentAndItLosesNoBytes) {
  options_.stall_timeout = 1h;
  Start({local_});
  sessions_.cache.Set("key", Pattern(900'000));
  Client client = DeafClient(local_);
  ASSERT_TRUE(Eventually([&] { return ReleasePins(Need::kIfHarmless); }));
  EXPECT_GT(server_->tenant_buffers("shop").bytes, 100'000U);
  {
    const std::jthread writer([&](const std::stop_token& stop) {
      while (!stop.stop_requested()) {
        ReleasePins(Need::kIfHarmless);
        std::this_thread::yield();
      }
    });
    for (int i = 0; i < 30; ++i) ASSERT_TRUE(client.Receive(900'000) == Pattern(900'000));
  }
  client.Reset();
  EXPECT_TRUE(Eventually([&] { return stats().buffers.bytes == 0; }));
}

TEST_P(LimitsTest, PinsThatCannotBeCopiedGoOnlyAtTheCostOfTheConnection) {
  options_.stall_timeout = 1h;
  options_.buffers.per_tenant = 100'000;
  Start({local_});
  sessions_.cache.Set("key", Pattern(900'000));
  Client client = DeafClient(local_);
  ASSERT_TRUE(Eventually([&] { return stats().buffers.bytes > 0; }));
  EXPECT_FALSE(ReleasePins(Need::kIfHarmless));
  EXPECT_FALSE(ReleasePins(Need::kAtAnyCost, /*in_the_way=*/false));
  ASSERT_TRUE(Eventually([&] { return ReleasePins(Need::kAtAnyCost); }));
  const std::string received = client.Receive(900'000);
  EXPECT_LT(received.size(), 900'000U);
  EXPECT_TRUE(received == Pattern(received.size()));
  EXPECT_EQ(server_->tenant_buffers("shop").closed, 1U);
}

TEST_P(LimitsTest, ASteadyReaderBehindALargeSocketBufferIsNeitherStalledNorIdle) {
  options_.stall_timeout = 120ms;
  options_.idle_timeout = 600ms;
  options_.buffers.per_tenant = 100'000;
  Start();
  EXPECT_EQ(ReadSlowlyThenFast(), 20'000'000U);
  EXPECT_EQ(sessions_.drops(Drop::kBufferBudget), 0);
}

TEST_P(LimitsTest, BuffersGrowAsBytesArriveAndFollowALogin) {
  Start({local_});
  Client client(local_);
  client.Send("login search\nput 1000000000\n" + Pattern(100'000));
  ASSERT_TRUE(Eventually([&] { return server_->tenant_buffers("search").bytes >= 100'000; }));
  EXPECT_LE(stats().buffers.bytes, 200'000U);
  EXPECT_EQ(server_->tenant_buffers("shop").bytes, 0U);
}

TEST_P(LimitsTest, ValuesLargerThanTheBudgetAllArrive) {
  options_.stall_timeout = 1h;
  options_.buffers = {.total = 500'000, .per_tenant = 500'000};
  Start({local_});
  const std::string request = Put(2'000'000);
  std::vector<std::jthread> clients;
  clients.reserve(8);
  for (int i = 0; i < 8; ++i) {
    clients.emplace_back([&] {
      Client client(local_);
      client.Send(request + request);
      EXPECT_EQ(client.Receive(6), "ok\nok\n");
    });
  }
  clients.clear();
  EXPECT_EQ(stats().buffers.closed, 0U);
}

TEST_P(LimitsTest, HalfSentValuesHoldUpNoOtherTenant) {
  options_.stall_timeout = 1h;
  options_.workers = 1;  // Two could both see the last of the room.
  options_.buffers = {.total = 200'000, .per_tenant = 200'000};
  Start({{.host = "127.0.0.1", .tenant = "other"}, local_});
  std::vector<Client> halted;
  for (int i = 0; i < 20; ++i) halted.emplace_back(local_).Send(Put(900'000).substr(0, 150'000));
  ASSERT_TRUE(Eventually([&] { return server_->tenant_buffers("shop").waits > 0; }));
  EXPECT_EQ(Client(local_).Ask("echo small"), "small");
  Client other(port());
  other.Send(Put(900'000));
  EXPECT_EQ(other.ReceiveLine(), "ok");
  EXPECT_LT(server_->tenant_buffers("shop").bytes, 1'500'000U);
}

TEST_P(LimitsTest, HalfSentValuesAreClosedWhenTheirMemoryIsNeeded) {
  options_.stall_timeout = 20ms;
  options_.buffers.per_tenant = 300'000;
  Start({local_});
  std::vector<Client> halted;
  for (int i = 0; i < 10; ++i) halted.emplace_back(local_).Send(Put(900'000).substr(0, 150'000));
  EXPECT_TRUE(
      Eventually([&] { return stats().buffers.closed >= 9 && stats().buffers.bytes < 300'000; }));
}

ON_BOTH_BACKENDS(LimitsTest);

}  // namespace
}  // namespace slabcached::net
