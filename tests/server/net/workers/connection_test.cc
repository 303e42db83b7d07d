#include <sys/socket.h>

#include <chrono>
#include <string>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "server/net/workers/loads.h"
#include "tests/server/net/fixture.h"

namespace slabcached::net {
namespace {

using namespace std::chrono_literals;
using ConnectionTest = ServerTest;

TEST_P(ConnectionTest, AnswersRequestsHoweverTheyAreCut) {
  Start();
  Client client(port());
  for (const char byte : "echo one\n" + Put(300) + "echo two\n") client.Send({&byte, 1});
  EXPECT_EQ(client.Receive(11), "one\nok\ntwo\n");
  EXPECT_EQ(stats().backend, GetParam() == Backend::kEpoll ? "epoll" : "uring");
  EXPECT_EQ(stats().bytes_read, 326U);
  client.Send("quit\n");
  EXPECT_TRUE(client.AtEnd());
  EXPECT_EQ(stats().bytes_written, 11U);
  EXPECT_EQ(sessions_.alive, 0);
}

TEST(LoadsTest, AMoveLeavesWorkersMoreEven) {
  using Work = std::vector<uint64_t>;
  const Loads::Time now = Loads::Time() + 1h;
  Loads loads(3);
  EXPECT_FALSE(loads.Report(1, 0.2, Work{100, 100}, now));
  EXPECT_FALSE(loads.Report(0, 1, Work{1000, 1}, now));
  const auto move = loads.Report(0, 1, Work{10, 450, 540}, now).value_or(Loads::Move{});
  EXPECT_EQ(std::pair(move.connection, move.to), std::pair(size_t{2}, 2U));
  EXPECT_FALSE(loads.Report(1, 0.7, Work{100, 100}, now));
}

TEST_P(ConnectionTest, HeavyConnectionsOfOneWorkerSpreadOut) {
  Start();
  Client first(port());
  Client light(port());
  EXPECT_EQ(light.Ask("work"), "1");
  const std::string worker = first.Ask("work");
  Client second(port());
  EXPECT_EQ(second.Ask("work"), worker);
  const std::function<void()> wake = sessions_.last_wake();
  // Each always has half a request waiting.
  for (Client* client : {&first, &second}) client->Send("echo ");
  bool apart = false;
  for (int round = 0; !apart && round < 2000; ++round) {
    const std::string text = std::to_string(round);
    for (Client* client : {&first, &second}) client->Send(text + "\nwork\nwork\nwork\nwork\necho ");
    for (Client* client : {&first, &second}) {
      ASSERT_EQ(client->ReceiveLine(), text);
      client->Receive(6);
    }
    apart = first.ReceiveLine() != second.ReceiveLine();
  }
  EXPECT_TRUE(apart);
  EXPECT_EQ(stats().current_connections, 3U);
  second.Send("x\npark\n");
  EXPECT_EQ(second.Receive(9), "x\nparked\n");
  wake();
  EXPECT_EQ(second.ReceiveLine(), "woken");
}

TEST_P(ConnectionTest, KeepsOrderAsSmallAndLargeRequestsAlternate) {
  Start();
  sessions_.cache.Set("key", Pattern(700'000));
  Client client(port());
  for (const size_t size : {100, 8'183, 8'192, 100'000, 262'133, 3'000'000, 1}) {
    client.Send(Put(size) + "item key\nfill " + std::to_string(size) + "\n");
    EXPECT_TRUE(client.Receive(700'003 + size) == "ok\n" + Pattern(700'000) + Pattern(size));
    for (int i = 0; i < 20; ++i) ASSERT_EQ(client.Ask("echo small"), "small");
  }
  EXPECT_TRUE(Eventually([&] { return stats().buffers.bytes == 0; }));
}

// Each reply is small enough to be queued in the poller, and one of them meets a full socket.
TEST_P(ConnectionTest, ResumesASmallReplyThatWasCutShort) {
  const std::string path = ScratchPath("short.sock");
  Start({{.host = "127.0.0.1"}, {.unix_path = path}});
  for (const ListenerOptions& to :
       {ListenerOptions{.host = "127.0.0.1", .port = port()}, ListenerOptions{.unix_path = path}}) {
    Client client(to);
    int requests = 0;
    for (; stats().buffers.bytes == 0 && requests < 5000; ++requests) {
      const size_t made = sessions_.bytes_made;
      client.Send("fill 15001\n");
      while (sessions_.bytes_made == made && stats().buffers.bytes == 0) std::this_thread::yield();
    }
    ASSERT_LT(requests, 5000);
    for (int i = 0; i < requests; ++i) ASSERT_TRUE(client.Receive(15001) == Pattern(15001)) << i;
    ASSERT_TRUE(Eventually([&] { return stats().buffers.bytes == 0; }));
  }
}

TEST_P(ConnectionTest, TakesAHugePipelineFromAClientThatIsNotReadingYet) {
  Start();
  std::string requests;
  for (int i = 0; i < 12'000; ++i) requests += "echo " + Pattern(999, i) + "\n";
  Client client(port());
  ASSERT_TRUE(client.Send(requests));
  for (int i = 0; i < 12'000; ++i) ASSERT_EQ(client.Receive(1000), Pattern(999, i) + "\n");
}

TEST_P(ConnectionTest, ServesMoreClientsAtOnceThanThereAreReceiveBuffers) {
  options_.workers = 1;
  Start();
  std::vector<Client> clients;
  for (int i = 0; i < 400; ++i) ASSERT_EQ(clients.emplace_back(port()).Ask("echo hi"), "hi");
  Client hog(port());
  ASSERT_EQ(hog.Ask("echo last"), "last");
  sessions_.worker_held = true;
  hog.Send("hold\n");
  for (Client& client : clients) client.Send(Put(7000) + Put(7000));
  sessions_.worker_held = false;
  for (Client& client : clients) ASSERT_EQ(client.Receive(6), "ok\nok\n");
}

TEST_P(ConnectionTest, AnswersEverythingSentBeforeAHalfClose) {
  Start();
  Client client(port());
  client.Send("sleep 5\nfill 1000000\necho done\necho unfinished");
  shutdown(client.fd(), SHUT_WR);
  EXPECT_TRUE(client.Receive(2'000'000) == "slept\n" + Pattern(1'000'000) + "done\n");
}

TEST_P(ConnectionTest, DeliversRepliesThoughInputFollowsAQuit) {
  Start();
  Client client(port());
  client.Send("fill 500000\nquit\n" + Pattern(1'000'000));
  EXPECT_TRUE(client.Receive(500'000) == Pattern(500'000));
  EXPECT_TRUE(client.AtEnd());
  EXPECT_TRUE(Eventually([&] { return stats().current_connections == 0; }));
}

TEST_P(ConnectionTest, WaitsOutADelayWhateverArrives) {
  Start();
  Client client(port());
  const auto start = std::chrono::steady_clock::now();
  client.Send("sleep 30\n");
  client.Send(Put(100'000));
  EXPECT_EQ(client.ReceiveLine(), "slept");
  EXPECT_GE(std::chrono::steady_clock::now() - start, 30ms);
  EXPECT_EQ(client.ReceiveLine(), "ok");
}

TEST_P(ConnectionTest, WakesFromAnyThreadAtAnyTime) {
  Start();
  Client client(port());
  ASSERT_EQ(client.Ask("park"), "parked");
  const std::function<void()> wake = sessions_.last_wake();
  wake();
  EXPECT_EQ(client.ReceiveLine(), "woken");
  ASSERT_EQ(client.Ask("park"), "parked");
  wake();
  EXPECT_EQ(client.ReceiveLine(), "woken");
  server_.reset();
  wake();
}

TEST_P(ConnectionTest, ServesOthersBesideEndlessWork) {
  options_.workers = 1;
  Start();
  Client spinner(port());
  spinner.Send("spin\n");
  Client light(port());
  for (int i = 0; i < 20; ++i) ASSERT_EQ(light.Ask("echo hello"), "hello");
}

TEST_P(ConnectionTest, SurvivesResetsAtEveryStage) {
  Start();
  sessions_.cache.Set("key", Pattern(900'000));
  const std::string requests[] = {"",          "echo hal",         Put(500'000).substr(0, 200'000),
                                  "sleep 1\n", "fill 100000000\n", "item key\nitem key\n",
                                  "echo hi\n"};
  for (int round = 0; round < 10; ++round) {
    for (const std::string& request : requests) {
      Client client(port());
      if (round % 2 == 0) {
        ASSERT_EQ(client.Ask("echo ready"), "ready");
      }
      client.Send(request);
      client.Reset();
    }
  }
  EXPECT_EQ(Client(port()).Ask("echo alive"), "alive");
  EXPECT_TRUE(Eventually([&] { return stats().current_connections == 0; }));
  EXPECT_EQ(stats().buffers.bytes, 0U);
  EXPECT_EQ(sessions_.alive, 0);
}

TEST_P(ConnectionTest, StopDeliversTheRepliesAlreadyMade) {
  options_.stop_timeout = 20s;
  Start();
  const uint16_t old_port = port();
  Client idle(port());
  ASSERT_EQ(idle.Ask("echo hi"), "hi");
  Client slow(port());
  slow.Send("fill 1000000000\n" + Pattern(100'000));
  ASSERT_TRUE(Eventually([&] { return sessions_.bytes_made > 500'000; }));

  std::thread stopper([&] { server_->Stop(); });
  EXPECT_TRUE(idle.AtEnd());
  EXPECT_FALSE(Client(old_port).connected());
  const std::string received = slow.Receive(16'000'000);
  stopper.join();
  EXPECT_TRUE(received == Pattern(sessions_.bytes_made));
  EXPECT_EQ(sessions_.alive, 0);
}

TEST_P(ConnectionTest, StopDoesNotWaitForEverForAClientThatNeverReads) {
  options_.stop_timeout = 20ms;
  Start();
  Client deaf(port());
  deaf.Send("fill 1000000000\n");
  ASSERT_TRUE(Eventually([&] { return sessions_.bytes_made > 500'000; }));
  server_->Stop();
  EXPECT_EQ(sessions_.alive, 0);
  EXPECT_EQ(stats().buffers.bytes, 0U);
}

ON_BOTH_BACKENDS(ConnectionTest);

}  // namespace
}  // namespace slabcached::net
