#include <gtest/gtest.h>

#include <string>
#include <vector>

#include "tests/server/protocol/test_server.h"

namespace slabcached::protocol {
namespace {

constexpr uint8_t kGet = 0x00, kSet = 0x01, kAdd = 0x02, kDelete = 0x04, kIncrement = 0x05,
                  kNoop = 0x0a, kGetKeyQuietly = 0x0d, kStat = 0x10, kSetQuietly = 0x11,
                  kVerbosity = 0x1b, kSaslList = 0x20;

std::string StoreExtras(uint32_t flags = 0) { return BigEndianBytes(uint64_t{flags} << 32, 8); }

class BinaryTest : public testing::Test {
 protected:
  Packet Ask(const Packet& request) {
    const std::vector<Packet> replies = Packet::ParseReplies(client_.Send(request.Request()));
    EXPECT_EQ(replies.size(), 1);
    return replies.at(0);
  }

  TestServer server_;
  TestConnection client_{server_};
};

TEST_F(BinaryTest, SharesItemsWithTheTextProtocol) {
  const Packet stored = Ask({kSet, "k", StoreExtras(7), "value"});
  EXPECT_EQ(TestConnection(server_).Send("gets k\r\n"),
            "VALUE k 7 5 " + std::to_string(stored.cas) + "\r\nvalue\r\nEND\r\n");
}

TEST_F(BinaryTest, QuietMultigetAtEveryCut) {
  const std::string requests = Packet{kSetQuietly, "a", StoreExtras(7), "one"}.Request() +
                               Packet{kGetKeyQuietly, "miss"}.Request() +
                               Packet{.opcode = kGetKeyQuietly, .key = "a", .opaque = 9}.Request() +
                               Packet{kNoop}.Request();
  for (size_t size = 1; size <= requests.size(); ++size) {
    const std::vector<Packet> replies = Packet::ParseReplies(client_.SendInPieces(requests, size));
    ASSERT_EQ(replies.size(), 2);
    EXPECT_EQ(replies[0].extras + replies[0].key + replies[0].value, BigEndianBytes(7, 4) + "aone");
    EXPECT_EQ(replies[0].opaque, 9);
    EXPECT_EQ(replies[1].opcode, kNoop);
  }
}

TEST_F(BinaryTest, ErrorsCarryMemcachedsWords) {
  EXPECT_EQ(Ask({kGet, "k"}).value, "Not found");
  const uint64_t cas = Ask({kAdd, "k", StoreExtras(), "v"}).cas;
  EXPECT_EQ(Ask({kAdd, "k", StoreExtras(), "v"}).value, "Data exists for key.");
  EXPECT_EQ(Ask({kIncrement, "k", std::string(20, '\0')}).status, 6);
  EXPECT_EQ(Ask({.opcode = kDelete, .key = "k", .cas = cas + 1}).status, 2);
  EXPECT_EQ(Ask({.opcode = kDelete, .key = "k", .cas = cas}).status, 0);
}

TEST_F(BinaryTest, OversizedValueAndUnknownOpcodeAreSkipped) {
  const std::string value(2000000, '\x80');
  const std::vector<Packet> replies = Packet::ParseReplies(client_.SendInPieces(
      Packet{kSet, "k", StoreExtras(), value}.Request() + Packet{0x50, "k", "", value}.Request() +
          Packet{kSaslList}.Request() + Packet{kVerbosity, "", BigEndianBytes(0, 4)}.Request(),
      50000));
  ASSERT_EQ(replies.size(), 4);
  EXPECT_EQ(replies[0].value, "Too large.");
  EXPECT_EQ(replies[1].value, "Unknown command");
  EXPECT_EQ(replies[2].value, "Unknown command");
  EXPECT_EQ(replies[3].status, 0);
}

// As in memcached, though a text cas leaves the item.
TEST_F(BinaryTest, OversizedSetRemovesTheOldValueEvenWithACasValue) {
  const uint64_t cas = Ask({kSet, "k", StoreExtras(), "old"}).cas;
  EXPECT_EQ(Ask({kSet, "k", StoreExtras(), std::string(2000000, 'v'), cas + 1}).value,
            "Too large.");
  EXPECT_EQ(Ask({kGet, "k"}).value, "Not found");
}

TEST_F(BinaryTest, MisshapenRequestClosesTheConnection) {
  EXPECT_EQ(Ask({kSet, "k"}).value, "Invalid arguments");
  EXPECT_TRUE(client_.closed());
}

TEST_F(BinaryTest, StatisticsEndWithAnEmptyPacket) {
  Ask({kSet, "k", StoreExtras(), "v"});
  for (const std::string group : {"", "settings", "items", "slabs", "sizes", "conns"}) {
    const std::vector<Packet> replies =
        Packet::ParseReplies(client_.Send(Packet{kStat, group}.Request()));
    ASSERT_GT(replies.size(), 1) << group;
    EXPECT_EQ(replies.back().key + replies.back().value, "");
  }
  EXPECT_EQ(Ask({kStat, "bogus"}).status, 1);
}

TEST(BinaryChoiceTest, OneProtocolCanBeTheOnlyOne) {
  TestServer ascii({.settings = {.protocols = Protocols::kAscii}});
  EXPECT_EQ(TestConnection(ascii).Send(Packet{kGet, "k"}.Request() + "\r\n"), "ERROR\r\n");

  TestServer binary({.settings = {.protocols = Protocols::kBinary}});
  TestConnection client(binary);
  EXPECT_EQ(client.Send(Repeat("version\r\n", 3)), "");
  EXPECT_TRUE(client.closed());
}

}  // namespace
}  // namespace slabcached::protocol
