#include <gtest/gtest.h>

#include <chrono>
#include <deque>
#include <optional>
#include <string>

#include "tests/server/protocol/test_server.h"

namespace slabcached::protocol {
namespace {

size_t Count(const std::string& text, const std::string& part) {
  size_t count = 0;
  for (size_t at = 0; (at = text.find(part, at)) != std::string::npos; at += part.size()) ++count;
  return count;
}

class OperatorTest : public testing::Test {
 protected:
  std::string Send(const std::string& request) { return client_.Send(request + "\r\n"); }
  std::string ClassOf(const std::string& key) {
    const std::string line = Send("me " + key);
    return std::to_string(std::stoi(line.substr(line.find("cls=") + 4)));
  }

  TestServer server_;
  TestConnection client_{server_};
};

TEST_F(OperatorTest, StatisticsCountWhatHappenedUntilReset) {
  const std::string requests =
      "ms a 1 E5\r\n1\r\ncas a 0 0 1 4\r\n2\r\ncas a 0 0 1 5\r\n2\r\ncas b 0 0 1 5\r\n2\r\n"
      "get a b c\r\nincr a 1\r\ndecr b 1\r\ntouch a 9\r\ndelete b\r\n";
  const std::string replies = client_.Send(requests);
  auto stats = client_.Stats();
  for (const auto& [name, count] :
       std::map<std::string, size_t>{{"cmd_set", 4},
                                     {"cas_hits", 1},
                                     {"cas_badval", 1},
                                     {"cas_misses", 1},
                                     {"cmd_get", 3},
                                     {"get_hits", 1},
                                     {"get_misses", 2},
                                     {"incr_hits", 1},
                                     {"decr_misses", 1},
                                     {"touch_hits", 1},
                                     {"delete_misses", 1},
                                     {"cmd_meta", 1},
                                     {"curr_items", 1},
                                     {"curr_connections", 1},
                                     {"limit_maxbytes", 16 << 20},
                                     {"bytes_read", requests.size()},
                                     {"bytes_written", replies.size()}}) {
    EXPECT_EQ(stats[name], std::to_string(count)) << name;
  }
  EXPECT_EQ(Send("stats reset"), "RESET\r\n");
  stats = client_.Stats();
  EXPECT_EQ(stats["cmd_set"] + stats["cmd_meta"] + stats["curr_items"], "001");
  EXPECT_EQ(server_.service().Stats("default")->meta_requests, 1);
}

TEST_F(OperatorTest, ReportsHaveWhatExportersRead) {
  Send("ms k 1\r\nx");
  const std::string id = ClassOf("k");
  for (const auto& [name, value] : client_.Stats()) EXPECT_EQ(Count(name, ":"), 0) << name;
  const auto slabs = client_.Stats("slabs");
  for (const char* name : {"cmd_set", "cas_hits", "cas_badval", "chunk_size", "total_pages",
                           "used_chunks", "total_chunks", "wasted_bytes", "learned"}) {
    EXPECT_TRUE(slabs.contains(id + ":" + name)) << name;
  }
  const auto items = client_.Stats("items");
  for (const char* name : {"number", "age", "evicted", "evicted_time", "outofmemory"}) {
    EXPECT_TRUE(items.contains("items:" + id + ":" + name)) << name;
  }
  EXPECT_EQ(client_.Stats("settings")["client_flags_size"], "4");
  EXPECT_EQ(client_.Stats("conns")["7:addr"], "tcp:127.0.0.1:50000");
}

TEST(OperatorSettingsTest, EverySettingHasAValueOnItsOwnLine) {
  TestServer server({.access = {.reported = {{"inter", ""}, {"domain_socket", "a\r\nEND"}}}});
  auto settings = TestConnection(server).Stats("settings");
  EXPECT_EQ(settings["inter"], "NULL");
  EXPECT_EQ(settings["domain_socket"], "a??END");
}

TEST(OperatorSettingsTest, RequestsPerEventAreThoseInEffect) {
  for (const auto& [given, shown] : {std::pair{0U, "512"}, {9U, "9"}}) {
    TestServer server({.settings = {.requests_per_turn = given}});
    EXPECT_EQ(TestConnection(server).Stats("settings")["reqs_per_event"], shown);
  }
}

TEST_F(OperatorTest, SizesAreCountedIn32ByteSteps) {
  client_.Send(SetRequest("a", "x") + SetRequest("b", "x") +
               SetRequest("c", std::string(100, 'x')));
  EXPECT_EQ(Send("stats sizes"), "STAT sizes_status enabled\r\nSTAT 64 2\r\nSTAT 160 1\r\nEND\r\n");
  EXPECT_EQ(Send("stats sizes_disable\r\nstats sizes"),
            Repeat("STAT sizes_status disabled\r\nEND\r\n", 2));
}

TEST(OperatorSettingsTest, TrackedSizesComeWithoutAStatus) {
  TestServer server({.access = {.reported = {{"track_sizes", "true"}}}});
  EXPECT_EQ(TestConnection(server).Send(SetRequest("a", "x") + "stats sizes\r\n"),
            "STORED\r\nSTAT 64 1\r\nEND\r\n");
}

TEST_F(OperatorTest, DetailCountsByPrefix) {
  Send("get p:early\r\nstats detail on\r\nms p:a 0\r\n\r\nget p:a p:b plain\r\ndelete p:a");
  EXPECT_EQ(Send("stats detail dump"), "PREFIX p get 2 hit 1 set 1 del 1\r\nEND\r\n");
}

TEST_F(OperatorTest, DetailIsBoundedInPrefixesAndInBytes) {
  Send("stats detail on");
  for (const auto& [padding, prefixes] : {std::pair{196, 327}, {0, 4096}}) {
    for (int i = 1000; i < 6000; ++i) {
      Send("mg " + std::string(padding, 'p') + std::to_string(i) + ":k");
    }
    EXPECT_EQ(Count(Send("stats detail dump"), "PREFIX "), prefixes);
    Send("stats reset");
  }
}

TEST_F(OperatorTest, DumpsDescribeEachItem) {
  Send("ms a,b 2 T100 F3 E9\r\nhi");
  const std::string id = ClassOf("a,b");
  const std::string dump = Send("lru_crawler metadump all");
  EXPECT_TRUE(dump.starts_with("OK\r\nkey=a%2Cb exp=1800000100 la=1800000000 cas=9 fetch=no cls="))
      << dump;
  EXPECT_TRUE(dump.ends_with(" flags=3\nEND\r\n")) << dump;
  EXPECT_EQ(Send("lru_crawler mgdump 62," + id), "OK\r\nmg a,b\r\nEN\r\n");
  EXPECT_EQ(Send("lru_crawler mgdump 62"), "OK\r\nEN\r\n");
  EXPECT_EQ(Send("lru_crawler mgdump 64"), "BADCLASS invalid class id\r\n");
  EXPECT_EQ(Send("stats cachedump " + id + " 0"), "ITEM a,b [2 b; 1800000100 s]\r\nEND\r\n");
}

TEST_F(OperatorTest, LongDumpTakesTurnsAndMissesNothing) {
  std::string sets;
  for (int i = 0; i < 5000; ++i) sets += SetRequest(std::to_string(i), "v");
  client_.Send(sets);
  std::string dump = client_.RunOnce("lru_crawler mgdump hash\r\nmn\r\n");
  EXPECT_LT(Count(dump, "mg "), 2000);
  dump += client_.Send("");
  EXPECT_EQ(Count(dump, "mg "), 5000);
  EXPECT_TRUE(dump.ends_with("EN\r\nMN\r\n"));
  EXPECT_EQ(Count(Send("stats cachedump " + ClassOf("1") + " 7"), "ITEM"), 7);
}

TEST_F(OperatorTest, LongListOfConnectionsTakesTurnsAndMissesNothing) {
  std::deque<TestConnection> others;
  for (int i = 0; i < 999; ++i) others.emplace_back(server_);
  std::string list = client_.RunOnce("stats conns\r\nmn\r\n");
  EXPECT_LT(Count(list, ":state "), 200);
  list += client_.Send("");
  EXPECT_EQ(Count(list, ":state "), 1000);
  EXPECT_EQ(Count(list, "END\r\n"), 1);
  EXPECT_TRUE(list.ends_with("END\r\nMN\r\n"));
  EXPECT_EQ(Packet::ParseReplies(others[0].Send(Packet{0x10, "conns"}.Request())).size(), 4001);

  client_.RunOnce("stats conns\r\n");
  others.clear();
  EXPECT_TRUE(client_.Send("").ends_with("END\r\n"));
}

TEST_F(OperatorTest, TuningReachesTheCache) {
  EXPECT_EQ(
      Send("lru tune 15 25 0.1 2.0\r\nlru mode flat\r\nlru temp_ttl -1\r\nslabs automove 0\r\n"
           "lru_crawler sleep 5\r\nlru_crawler disable\r\ncache_memlimit 32"),
      Repeat("OK\r\n", 7));
  EXPECT_EQ(server_.registry().Find("default")->cache().tuning(),
            (cache::Tuning{.segmented = false,
                           .hot_percent = 15,
                           .warm_percent = 25,
                           .temporary_ttl = 0,
                           .crawler = false,
                           .automove = false}));
  EXPECT_EQ(server_.registry().pool_stats().memory, 32 << 20);
  EXPECT_EQ(client_.Stats("settings")["lru_crawler_sleep"], "5");
}

TEST_F(OperatorTest, TuningCanReturnToTheDefaults) {
  EXPECT_EQ(Send("lru tune 15 25 0.2 2\r\nlru tune 2 98 0.2 2\r\nlru tune 5 98 0.2 2"),
            "OK\r\nOK\r\nERROR hot and warm pcts must not exceed 100\r\n");
  EXPECT_EQ(server_.registry().Find("default")->cache().tuning(), cache::Tuning{});
}

TEST_F(OperatorTest, ReassignMovesAPage) {
  for (int i = 0; i < 1000; ++i) client_.Send(SetRequest(std::to_string(i), std::string(900, 'v')));
  const std::string id = ClassOf("1");
  const int pages = std::stoi(client_.Stats("slabs")[id + ":total_pages"]);
  EXPECT_EQ(Send("slabs reassign " + id + " 0"), "OK\r\n");
  EXPECT_EQ(std::stoi(client_.Stats("slabs")[id + ":total_pages"]), pages - 1);
  EXPECT_EQ(client_.Stats()["slabs_moved"], "1");
}

TEST_F(OperatorTest, EvictionsOfAnEmptiedClassStillAddUp) {
  for (int i = 0; i < 400; ++i) {
    client_.Send(SetRequest(std::to_string(i), std::string(50000, 'v')));
  }
  for (int i = 0; i < 400; ++i) Send("delete " + std::to_string(i));
  uint64_t evicted = 0;
  for (const auto& [name, value] : client_.Stats("items")) {
    if (name.ends_with(":evicted")) evicted += std::stoul(value);
  }
  EXPECT_GT(evicted, 0);
  EXPECT_EQ(client_.Stats()["evictions"], std::to_string(evicted));
}

TEST_F(OperatorTest, ShutdownNeedsItsFlag) {
  EXPECT_EQ(Send("shutdown"), "SERVER_ERROR: shutdown not enabled\r\n");
  std::optional<bool> graceful;
  TestServer server({.settings = {.shutdown_enabled = true},
                     .hooks = {.shutdown = [&graceful](bool mode) { graceful = mode; }}});
  TestConnection(server).Send("shutdown graceful\r\n");
  EXPECT_EQ(graceful, true);
}

TEST(OperatorSettingsTest, CommandsCanBeTurnedOff) {
  TestServer server(
      {.settings = {.flush_enabled = false, .dump_enabled = false, .watch_enabled = false}});
  const std::string replies = TestConnection(server).Send(
      "flush_all\r\nstats cachedump 1 0\r\nlru_crawler metadump all\r\nlru_crawler mgdump all\r\n"
      "watch\r\n");
  EXPECT_EQ(Count(replies, " not allowed\r\n"), 5) << replies;
}

TEST_F(OperatorTest, WatcherSeesItsTopicsAlone) {
  TestConnection deletions(server_);
  TestConnection others(server_);
  EXPECT_EQ(deletions.Send("watch deletions\r\n"), "OK\r\n");
  others.Send("watch fetchers mutations\r\n");
  Send("ms a 1\r\nx\r\nget a b\r\ndelete a\r\nmd a\r\nms b 0\r\n\r\nmd b");
  EXPECT_TRUE(deletions.woken());
  const std::string deleted = deletions.Send("");
  EXPECT_EQ(Count(deleted, "\n"), 2);
  EXPECT_EQ(Count(deleted, "type=deleted key=a cmd=delete "), 1);
  EXPECT_EQ(Count(deleted, "type=deleted key=b cmd=md "), 1);
  const std::string lines = others.Send("");
  EXPECT_TRUE(lines.starts_with("ts=1800000000.000000 gid=1 type=item_store key=a status=stored"));
  EXPECT_EQ(Count(lines, "type=item_get key=a status=found "), 1);
  EXPECT_EQ(Count(lines, "type=item_get key=b status=not_found "), 1);
}

TEST_F(OperatorTest, WatcherSeesEvictions) {
  TestConnection watcher(server_);
  watcher.Send("watch evictions\r\n");
  for (int i = 0; i < 400; ++i)
    client_.Send(SetRequest(std::to_string(i), std::string(50000, 'v')));
  const size_t lines = Count(watcher.Send(""), "type=eviction key=");
  EXPECT_GT(lines, 0);
  EXPECT_EQ(client_.Stats()["evictions"], std::to_string(lines));
}

TEST(OperatorWatchTest, SlowWatcherLosesLinesAndIsTold) {
  TestServer server({.settings = {.watcher_buffer_bytes = 1000}});
  TestConnection watcher(server);
  watcher.Send("watch\r\n");
  TestConnection(server).Send(Repeat("get k\r\n", 100));
  const std::string lines = watcher.Send("");
  EXPECT_LT(lines.size(), 1200);
  EXPECT_TRUE(lines.ends_with("skipped=" + std::to_string(100 - Count(lines, "item_get")) + "\n"));
}

}  // namespace
}  // namespace slabcached::protocol
