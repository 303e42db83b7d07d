#include <gtest/gtest.h>

#include <random>
#include <string>
#include <vector>

#include "tests/server/protocol/test_server.h"

namespace slabcached::protocol {
namespace {

std::string Hit(const std::string& value) {
  return "VA " + std::to_string(value.size()) + "\r\n" + value + "\r\n";
}

TEST(ReroutingTest, ValueFromBeforeATenantDoesNotReturnAfterIt) {
  TestServer server;
  TestConnection client(server);
  client.Send(SetRequest("new:k", "first") + SetRequest("other", "kept"));
  server.Reconfigure({.accounts = {{.tenant = "new", .prefix = "new:"}}});
  client.Send(SetRequest("new:k", "second"));
  server.Reconfigure({});
  EXPECT_EQ(client.Send("mg new:k v\r\nmg other v\r\n"), "EN\r\n" + Hit("kept"));
}

TEST(ReroutingTest, TenantKeepsItsOwnItemsWhenItGetsOrLosesAPrefix) {
  TestServer server({.access = {.accounts = {{.tenant = "shop"}}}});
  TestConnection shop(server, "shop");
  TestConnection shared(server);
  shop.Send(SetRequest("shop:own", "1") + SetRequest("shop:both", "older"));
  shared.Send(SetRequest("shop:both", "newer"));
  server.Reconfigure({.accounts = {{.tenant = "shop", .prefix = "shop:"}}});
  EXPECT_EQ(shared.Send("mg shop:own v\r\nmg shop:both v\r\n"), Hit("1") + "EN\r\n");
  server.Reconfigure({.accounts = {{.tenant = "shop"}}});
  EXPECT_EQ(shop.Send("mg shop:own v\r\n"), Hit("1"));
}

TEST(ReroutingTest, NoSeriesOfChangesBringsBackAnOlderValue) {
  const std::vector<std::string> keys = {"k", "a:k", "a:b:k", "a:b:c:k", "z:k"};
  std::vector<std::string> prefixes = {"", "", "a:", "a:b:", "a:b:c:", "z:"};
  std::vector<std::string> latest(keys.size());
  std::mt19937 random(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp): a failure must repeat.
  TestServer server;
  TestConnection client(server);
  int hits = 0;
  for (int round = 0; round < 500; ++round) {
    std::swap(prefixes[random() % 3], prefixes[random() % prefixes.size()]);
    AccessSettings access = {.accounts = {{.tenant = "x", .prefix = prefixes[0]},
                                          {.tenant = "y", .prefix = prefixes[1]}}};
    if (random() % 4 != 0) access.accounts.push_back({.tenant = "z", .prefix = prefixes[2]});
    server.Reconfigure(access);
    for (size_t i = 0; i < keys.size(); ++i) {
      const std::string reply = client.Send("mg " + keys[i] + " v\r\n");
      hits += reply == latest[i];
      ASSERT_TRUE(reply == latest[i] || reply == "EN\r\n") << round << keys[i];
      const bool deletes = random() % 3 == 0;
      client.Send(deletes ? "md " + keys[i] + "\r\n" : SetRequest(keys[i], std::to_string(round)));
      latest[i] = deletes ? "" : Hit(std::to_string(round));
    }
  }
  EXPECT_GT(hits, 500);
}

}  // namespace
}  // namespace slabcached::protocol
