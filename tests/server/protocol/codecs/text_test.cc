#include <gtest/gtest.h>

#include <chrono>
#include <string>
#include <vector>

#include "tests/server/protocol/test_server.h"

namespace slabcached::protocol {
namespace {

using namespace std::chrono_literals;  // NOLINT(google-build-using-namespace)

constexpr char kBadFormat[] = "CLIENT_ERROR bad command line format\r\n";

class TextTest : public testing::Test {
 protected:
  std::string Send(const std::string& bytes) { return client_.Send(bytes); }
  bool Has(const std::string& key) { return Send("get " + key + "\r\n") != "END\r\n"; }
  std::string UnixTimeIn(std::chrono::seconds time) {
    return std::to_string((server_.clock().Wall() + time) / 1s);
  }

  TestServer server_;
  TestConnection client_{server_};
};

TEST_F(TextTest, RepliesAreTheSameHoweverTheInputIsCut) {
  const std::string requests =
      "set a 5 0 4\r\n1\r\n2\r\nadd a 0 0 1\r\nx\r\nreplace b 0 0 1\r\nx\r\n"
      "append a 0 0 1\r\n>\r\nprepend a 0 0 1 noreply\r\n<\r\nget  a b  a \r\n"
      "set n 0 0 2\r\n41\r\nincr n 1\ndecr n 2\r\ntouch n 9\r\ngat 9 n\r\nincr a 1\r\n"
      "cas b 0 0 1 1\r\nx\r\ndelete a\r\ndelete a\r\nbogus\r\nset a 0 0 1\r\nxyz\r\nversion\r\n"
      "quit\r\nversion\r\n";
  const std::string replies =
      "STORED\r\nNOT_STORED\r\nNOT_STORED\r\nSTORED\r\n"
      "VALUE a 5 6\r\n<1\r\n2>\r\nVALUE a 5 6\r\n<1\r\n2>\r\nEND\r\n"
      "STORED\r\n42\r\n40\r\nTOUCHED\r\nVALUE n 0 2\r\n40\r\nEND\r\n"
      "CLIENT_ERROR cannot increment or decrement non-numeric value\r\n"
      "NOT_FOUND\r\nDELETED\r\nNOT_FOUND\r\nERROR\r\nCLIENT_ERROR bad data chunk\r\n"
      "CLIENT_ERROR bad command line format\r\nVERSION 1.6.45\r\n";
  for (size_t size = 1; size <= requests.size(); ++size) {
    TestConnection client(server_);
    ASSERT_EQ(client.SendInPieces(requests, size), replies) << size;
    ASSERT_TRUE(client.closed());
  }
}

TEST_F(TextTest, CasNeedsTheValueThatGetsShowed) {
  Send("ms k 1 E77\r\nx\r\n");
  EXPECT_EQ(Send("gets k\r\n"), "VALUE k 0 1 77\r\nx\r\nEND\r\n");
  EXPECT_EQ(Send("cas k 0 0 1 76\r\ny\r\n"), "EXISTS\r\n");
  EXPECT_EQ(Send("cas k 0 0 1 77\r\ny\r\ncas k 0 0 1 77\r\nz\r\n"), "STORED\r\nEXISTS\r\n");
}

TEST_F(TextTest, TooFewArgumentsGetOneClientError) {
  for (const std::string line :
       {"", "get", "get  ", "gat 1", "incr k", "set k 0 0", "mg", "verbosity"}) {
    EXPECT_EQ(Send(line + "\r\n"), kBadFormat) << line;
  }
  EXPECT_EQ(Send("frobnicate\r\n"), "ERROR\r\n");
}

TEST_F(TextTest, SurplusArgumentsAreIgnored) {
  EXPECT_EQ(Send("set k 0 0 1 a b c\r\nx\r\ndelete k 5\r\ndelete k a b\r\nflush_all 0 a b\r\n"),
            "STORED\r\nDELETED\r\nNOT_FOUND\r\nOK\r\n");
}

TEST_F(TextTest, BadStorageCommandGetsOneErrorAndItsValueIsSwallowed) {
  const std::string long_key(251, 'k');
  for (const std::string& line : std::vector<std::string>{
           "cas k 0 0 2", "cas k 0 0 2 x", "cas k 0 0 2 +1", "cas k 0 0 2 -1", "set k x 0 2",
           "add k -1 0 2", "set k 4294967296 0 2", "append k 0 1x 2", "replace k 0 +-1 2",
           "prepend k 0 9223372036854775808 2", "set " + long_key + " 0 0 2"}) {
    EXPECT_EQ(client_.SendInPieces(line + "\r\nmn\r\nmg k\r\n", 3),
              std::string(kBadFormat) + "EN\r\n")
        << line;
    EXPECT_EQ(Send(line + " noreply\r\nmn\r\nmg k\r\n"), "EN\r\n") << line;
  }
  EXPECT_EQ(Send("ms " + long_key + " 2\r\nmn\r\n"), kBadFormat);
  EXPECT_EQ(Send("ms k 2 M\r\nmn\r\n"), "CLIENT_ERROR invalid mode for ms M token\r\n");
  EXPECT_EQ(Send("ms k 2" + Repeat(" P", 18) + "\r\nmn\r\n"),
            "CLIENT_ERROR options flags are too long\r\n");
}

TEST_F(TextTest, WithoutASizeNoValueIsAwaitedAndNoreplyIsIgnored) {
  for (const std::string line : {"set k 0 0", "set k 0 0 -1", "set k 0 0 +2",
                                 "set k 0 0 4294967297", "cas k 0 0 x 1", "ms k +2", "ms k 2 !"}) {
    for (const std::string end : {"\r\n", " noreply\r\n"}) {
      EXPECT_EQ(Send(line + end + "mn\r\n"), std::string(kBadFormat) + "MN\r\n") << line;
    }
  }
}

TEST_F(TextTest, OnlyAStoresFlagsAndExptimeAreReadLeniently) {
  EXPECT_EQ(Send("set k +5 \t9\t 1\r\n1\r\nmg k f t\r\nset k -0 +9 1\r\n1\r\nmg k f t\r\n"),
            "STORED\r\nHD f5 t9\r\nSTORED\r\nHD f0 t9\r\n");
  for (const std::string line : {"incr k +1", "touch k +1", "gat +1 k", "mg k T+1"}) {
    EXPECT_TRUE(Send(line + "\r\n").starts_with("CLIENT_ERROR")) << line;
  }
}

TEST_F(TextTest, NegativeExptimePrintedAsUnsignedIsPast) {
  for (const std::string request :
       {"set k 0 4294967295 1\r\nx", "replace k 0 4294880896 1\r\nx", "touch k 4294967295",
        "gat 4294967295 k", "ms k 1 T4294967295\r\nx"}) {
    Send(SetRequest("k", "v") + request + "\r\n");
    EXPECT_FALSE(Has("k")) << request;
  }
  EXPECT_EQ(Send("set k 0 2200000000 1\r\nx\r\nmg k t\r\n"), "STORED\r\nHD t400000000\r\n");
  Send("set k 0 4102444800 1\r\nx\r\n");
  EXPECT_EQ(Send("flush_all 4294967295\r\n"), "CLIENT_ERROR invalid exptime argument\r\n");
  EXPECT_TRUE(Has("k"));
}

TEST_F(TextTest, FailedNoreplyCommandsStaySilent) {
  EXPECT_EQ(Send("set k 0 0 1 noreply\r\nx\r\nadd k 0 0 1 noreply\r\ny\r\nincr k 1 noreply\r\n"
                 "incr k x noreply\r\ntouch j 1 noreply\r\ndelete j noreply\r\n"
                 "set j 0 0 2000000 noreply\r\n" +
                 std::string(2000000, 'v') + "\r\nmn\r\n"),
            "MN\r\n");
}

TEST_F(TextTest, KeysHaveAtMost250Bytes) {
  const std::string key(250, 'k');
  EXPECT_EQ(Send(SetRequest(key, "v")), "STORED\r\n");
  EXPECT_EQ(Send("get " + key + "\r\n"), "VALUE " + key + " 0 1\r\nv\r\nEND\r\n");
  EXPECT_EQ(Send("get " + key + " " + key + "k " + key + "\r\nmn\r\n"),
            std::string(kBadFormat) + "MN\r\n");
}

TEST_F(TextTest, BadKeyFarIntoAGetLeavesTheConnectionInStep) {
  const std::string line = "get" + Repeat(" miss", 5000) + " " + std::string(9000, 'k') + " a\r\n";
  EXPECT_EQ(client_.SendInPieces(line + "mn\r\n", 1000), std::string(kBadFormat) + "MN\r\n");
}

TEST_F(TextTest, EndlessLineIsRefused) {
  EXPECT_EQ(client_.SendInPieces(std::string(20000, 'x'), 1000), "CLIENT_ERROR line too long\r\n");
  EXPECT_TRUE(client_.closed());
}

TEST_F(TextTest, HttpRequestIsCutOffBeforeItsBody) {
  EXPECT_EQ(Send("POST / HTTP/1.1\r\n\r\n" + SetRequest("k", "v")), "");
  EXPECT_TRUE(client_.closed());
}

TEST_F(TextTest, ValueIsAwaitedWhole) {
  EXPECT_EQ(Send("mn\r\nset k 0 0 100000\r\nabc"), "MN\r\n");
  EXPECT_EQ(client_.progress().wanted, sizeof("set k 0 0 100000\r\n\r\n") - 1 + 100000);
}

TEST_F(TextTest, LargestValueComesBackWhole) {
  std::string value;
  while (value.size() < 1 << 20) value += std::to_string(value.size());
  value.resize(1 << 20);
  EXPECT_EQ(Send(SetRequest("k", value)), "STORED\r\n");
  EXPECT_TRUE(Send("get k\r\n") == "VALUE k 0 1048576\r\n" + value + "\r\nEND\r\n");
}

TEST_F(TextTest, OversizedValueIsReadFirstAndRemovesTheOldOne) {
  Send(SetRequest("k", "old"));
  EXPECT_EQ(Send("set k 0 0 2000000\r\n" + std::string(2000000, 'v')), "");
  EXPECT_EQ(client_.unconsumed(), 0);
  EXPECT_EQ(Send("\r\n"), "SERVER_ERROR object too large for cache\r\n");
  EXPECT_FALSE(Has("k"));
}

TEST_F(TextTest, OversizedConditionalStoreKeepsTheOldValue) {
  Send(SetRequest("k", "old"));
  for (const std::string line : {"cas k 0 0 2000000 1", "add k 0 0 2000000", "ms k 2000000 C1"}) {
    Send(line + "\r\n" + std::string(2000000, 'v') + "\r\n");
    EXPECT_TRUE(Has("k")) << line;
  }
}

TEST_F(TextTest, ExptimeIsRelativeAbsoluteOrPast) {
  Send(
      "set second 0 1 1\r\nx\r\nset month 0 2592000 1\r\nx\r\nset 1970 0 2592001 1\r\nx\r\n"
      "set past 0 -1 1\r\nx\r\nset unix 0 " +
      UnixTimeIn(10s) + " 1\r\nx\r\n");
  EXPECT_FALSE(Has("past") || Has("1970"));
  server_.clock().Advance(900ms);
  EXPECT_TRUE(Has("second") && Has("unix"));
  server_.clock().Advance(10s);
  EXPECT_FALSE(Has("second") || Has("unix"));
  EXPECT_TRUE(Has("month"));
}

TEST_F(TextTest, WallClockJumpLeavesRelativeTtlsAlone) {
  Send("set relative 0 100 1\r\nx\r\n");
  server_.clock().JumpWall(1h);
  Send("set absolute 0 " + UnixTimeIn(50s) + " 1\r\nx\r\n");
  EXPECT_EQ(Send("mg relative t\r\nmg absolute t\r\n"), "HD t100\r\nHD t50\r\n");
}

TEST_F(TextTest, DelayedFlushTakesEffectWhenDue) {
  Send(SetRequest("k", "v") + "flush_all 5\r\n");
  EXPECT_TRUE(Has("k"));
  server_.clock().Advance(6s);
  EXPECT_FALSE(Has("k"));
}

TEST(TextFlushTest, SetRightAfterFlushStaysWithOrWithoutCas) {
  for (const bool cas_enabled : {true, false}) {
    TestServer server({.settings = {.cas_enabled = cas_enabled}});
    EXPECT_EQ(TestConnection(server).Send(SetRequest("old", "v") + "flush_all\r\n" +
                                          SetRequest("new", "v") + "get old new\r\n"),
              "STORED\r\nOK\r\nSTORED\r\nVALUE new 0 1\r\nv\r\nEND\r\n");
  }
}

TEST(TextCasTest, DisabledCasReadsZeroAndNeverMatches) {
  TestServer server({.settings = {.cas_enabled = false}});
  EXPECT_EQ(TestConnection(server).Send("ms k 1 E9\r\nx\r\ngets k\r\ncas k 0 0 1 9\r\ny\r\n"),
            "HD\r\nVALUE k 0 1 0\r\nx\r\nEND\r\nEXISTS\r\n");
}

}  // namespace
}  // namespace slabcached::protocol
