#include <gtest/gtest.h>

#include <chrono>
#include <string>

#include "tests/server/protocol/test_server.h"

namespace slabcached::protocol {
namespace {

using std::chrono::seconds;

class MetaTest : public testing::Test {
 protected:
  std::string Send(const std::string& request) { return client_.Send(request + "\r\n"); }

  TestServer server_;
  TestConnection client_{server_};
};

TEST_F(MetaTest, FlagsComeBackInTheOrderAsked) {
  Send("ms k 2 F7 T100 E5\r\nhi");
  server_.clock().Advance(seconds(3));
  EXPECT_EQ(Send("mg k u s Oab t l h c f k v Lx Py"), "VA 2 s2 Oab t97 l3 h0 c5 f7 kk\r\nhi\r\n");
  EXPECT_EQ(Send("mg k h l\r\nmg k h l"), "HD h0 l3\r\nHD h1 l0\r\n");
  EXPECT_EQ(Send("mg k t T50\r\nmg k T60 t"), "HD t97\r\nHD t60\r\n");
  EXPECT_EQ(Send("mg miss s k O1"), "EN kmiss O1\r\n");
}

TEST_F(MetaTest, DalliMultiget) {
  EXPECT_EQ(Send("ms a 1 q\r\nx\r\nms YSBi 1 b q\r\ny\r\nmg a v f k q s\r\nmg miss v f k q s\r\n"
                 "mg YSBi b v f k q s\r\nmn"),
            "VA 1 f0 ka s1\r\nx\r\nVA 1 f0 kYSBi b s1\r\ny\r\nMN\r\n");
}

TEST_F(MetaTest, Base64KeysOfEveryPadding) {
  for (const auto& [plain, encoded] : {std::pair("a", "YQ=="), {"ab", "YWI="}, {"abc", "YWJj"}}) {
    EXPECT_EQ(Send(std::string("ms ") + encoded + " 0 b k\r\n"),
              std::string("HD k") + encoded + " b\r\n");
    EXPECT_EQ(Send(std::string("md ") + plain), "HD\r\n");
  }
  for (const std::string bad : {"YQ", "====", "Y=Q=", "YQ!!"}) {
    EXPECT_EQ(Send("mg " + bad + " b"), "CLIENT_ERROR error decoding key\r\n") << bad;
  }
}

TEST_F(MetaTest, KeyFromTheBinaryProtocolCannotBreakALine) {
  TestConnection(server_).Send(Packet{0x01, "a\nb", std::string(8, '\0')}.Request());
  EXPECT_EQ(Send("mg YQpi b k"), "HD kYQpi b\r\n");
  EXPECT_EQ(Send("lru_crawler mgdump all"), "OK\r\nmg YQpi b\r\nEN\r\n");
}

TEST_F(MetaTest, EveryCommandCanChooseTheCasValue) {
  EXPECT_EQ(Send("mg k N30 E11 c"), "HD c11 W\r\n");
  EXPECT_EQ(Send("ms k 1 E12 c\r\n1\r\nmg k E99 c"), "HD c12\r\nHD c12\r\n");
  EXPECT_EQ(Send("ma k E13 c"), "HD c13\r\n");
  EXPECT_EQ(Send("md k I E14\r\nmg k c"), "HD\r\nHD c14 X W\r\n");
}

TEST_F(MetaTest, MatchingCasLeavesTheValueOut) {
  Send("ms k 1 E5\r\nx");
  EXPECT_EQ(Send("mg k v s C5\r\nmg k v s C6"), "HD s1\r\nVA 1 s1\r\nx\r\n");
}

TEST_F(MetaTest, SetModesAndSizes) {
  EXPECT_EQ(Send("ms k 1 MR\r\nx\r\nms k 1 MA\r\nx\r\nms k 1 C1\r\nx"), "NS\r\nNS\r\nNF\r\n");
  EXPECT_EQ(Send("ms k 2 ME s\r\nbc\r\nms k 1 ME c\r\nx"), "HD s2\r\nNS c0\r\n");
  EXPECT_EQ(Send("ms k 1 MA s\r\nd\r\nms k 1 MP s\r\na\r\nmg k v"),
            "HD s3\r\nHD s4\r\nVA 4\r\nabcd\r\n");
}

TEST_F(MetaTest, AppendCanCreate) {
  for (const std::string mode : {"MA", "MP"}) {
    std::string request = "ms " + mode;
    request.append(" 1 N40 ").append(mode).append("\r\nx\r\nmg ").append(mode).append(" t v");
    EXPECT_EQ(Send(request), "HD\r\nVA 1 t40\r\nx\r\n");
  }
}

TEST_F(MetaTest, DeleteCanKeepAnEmptyItem) {
  Send("ms k 1 T100\r\nx\r\nms j 1\r\nx");
  EXPECT_EQ(Send("md k x\r\nmg k s t"), "HD\r\nHD s0 t100\r\n");
  EXPECT_EQ(Send("md j x I T9\r\nmg j s t"), "HD\r\nHD s0 t9 X W\r\n");
}

TEST_F(MetaTest, OneClientWinsEachRecache) {
  EXPECT_EQ(Send("mg k N30 t\r\nmg k N30 t"), "HD t30 W\r\nHD t30 Z\r\n");
  Send("ms k 1 T100 E50\r\nx");
  EXPECT_EQ(Send("mg k R50\r\nmg k R200\r\nmg k R200"), "HD\r\nHD W\r\nHD Z\r\n");
  EXPECT_EQ(Send("md k I E60\r\nmg k\r\nmg k"), "HD\r\nHD X W\r\nHD Z X\r\n");
  EXPECT_EQ(Send("ms k 1 I C50\r\ny\r\nmg k v"), "HD\r\nVA 1 Z X\r\ny\r\n");
  EXPECT_EQ(Send("ms k 1\r\nz\r\nmg k"), "HD\r\nHD\r\n");
}

TEST_F(MetaTest, RecacheSeesTheTtlAsItIsAtItsPlace) {
  EXPECT_EQ(Send("ms k 0 T100\r\n\r\nmg k T2000 R1000"), "HD\r\nHD\r\n");
  EXPECT_EQ(Send("ms k 0 T100\r\n\r\nmg k R1000 T2000"), "HD\r\nHD W\r\n");
  EXPECT_EQ(Send("ms k 0 T2000\r\n\r\nmg k T100 R1000"), "HD\r\nHD W\r\n");
  EXPECT_EQ(Send("ms k 0\r\n\r\nmg k T100 R1000"), "HD\r\nHD W\r\n");
}

TEST_F(MetaTest, Arithmetic) {
  EXPECT_EQ(Send("ma n q k"), "NF kn\r\n");
  EXPECT_EQ(Send("ma n N20 J10 v t"), "VA 2 t20\r\n10\r\n");
  EXPECT_EQ(Send("ma n q D5\r\nma n MD D3 T70 t v"), "VA 2 t70\r\n12\r\n");
  EXPECT_EQ(Send("ma n M- D99 v\r\nma n C987654"), "VA 1\r\n0\r\nEX\r\n");
}

TEST_F(MetaTest, DebugChangesNothing) {
  Send("ms k 1 T100 E5\r\nx");
  const std::string line = Send("me k");
  EXPECT_TRUE(line.starts_with("ME k exp=100 la=0 cas=5 fetch=no cls=")) << line;
  EXPECT_EQ(Send("me k\r\nme miss"), line + "EN\r\n");
}

TEST_F(MetaTest, BadFlagsAreNamedAndTheValueIsSkipped) {
  EXPECT_EQ(Send("ms k 2 Z q\r\nmn"), "CLIENT_ERROR invalid flag\r\n");
  EXPECT_EQ(Send("ms k 2 MX\r\nmn"), "CLIENT_ERROR invalid mode for ms M token\r\n");
  EXPECT_EQ(Send("mg k v v"), "CLIENT_ERROR duplicate flag\r\n");
  EXPECT_EQ(Send("mg k Tx"), "CLIENT_ERROR bad token in command line format\r\n");
  EXPECT_EQ(Send("mg k q O" + std::string(32, 'o')), "");
  EXPECT_EQ(Send("mg k q O" + std::string(33, 'o')), "CLIENT_ERROR opaque token too long\r\n");
}

}  // namespace
}  // namespace slabcached::protocol
