#include <gtest/gtest.h>

#include <chrono>
#include <string>
#include <thread>

#include "server/protocol/access/gate.h"
#include "server/protocol/access/pass.h"
#include "server/protocol/access/password.h"
#include "tests/server/protocol/test_server.h"

namespace slabcached::protocol {
namespace {

constexpr char kUnauthenticated[] = "CLIENT_ERROR unauthenticated\r\n";
constexpr char kRefused[] = "CLIENT_ERROR authentication failure\r\n";

AccessSettings Tenants() {
  return {.accounts = {{.tenant = "shop", .prefix = "shop:"},
                       {.tenant = "outlet", .prefix = "shop:outlet:"},
                       {.tenant = "bank", .prefix = "bank:", .password = "open sesame"}}};
}

Packet SaslLogin(TestConnection& client, const std::string& authorization, const std::string& name,
                 const std::string& password) {
  const Packet request = {0x21, "PLAIN", "", authorization + '\0' + name + '\0' + password};
  return Packet::ParseReplies(client.Send(request.Request())).at(0);
}

class AccessTest : public testing::Test {
 protected:
  size_t Items(const std::string& tenant) {
    return server_.registry().Find(tenant)->cache().Stats().items;
  }

  TestServer server_{{.settings = {.workers = 2, .shutdown_enabled = true},
                      .access = Tenants(),
                      .hooks = {.shutdown = [](bool) { ADD_FAILURE() << "shut down"; }}}};
  TestConnection shared_{server_};
  TestConnection shop_{server_, "shop"};
};

TEST_F(AccessTest, LongestPrefixWinsAndKeysStayWhole) {
  shared_.Send(SetRequest("shop:a", "1") + SetRequest("shop:outlet:a", "2") +
               SetRequest("shop", "3"));
  EXPECT_EQ(Items("shop") * 100 + Items("outlet") * 10 + Items("default"), 111);
  EXPECT_EQ(shop_.Send("get a shop:a shop:outlet:a\r\n"), "VALUE shop:a 0 1\r\n1\r\nEND\r\n");
  EXPECT_EQ(shared_.Send("get shop shop:outlet:a\r\nmg c2hvcDph b v\r\n"),
            "VALUE shop 0 1\r\n3\r\nVALUE shop:outlet:a 0 1\r\n2\r\nEND\r\nVA 1\r\n1\r\n");
}

TEST_F(AccessTest, SharedListenerFlushesOnlyTheDefaultTenant) {
  shared_.Send(SetRequest("shop:a", "1") + SetRequest("a", "2") + "flush_all\r\n");
  EXPECT_EQ(shared_.Send("mg shop:a\r\nmg a\r\n"), "HD\r\nEN\r\n");
}

TEST_F(AccessTest, ProcessWideCommandsAreRefusedAmongTenants) {
  for (const std::string command : {"shutdown", "cache_memlimit 32"}) {
    EXPECT_NE(shop_.Send(command + "\r\n").find("affects every tenant"), std::string::npos);
  }
  EXPECT_EQ(shop_.Send("verbosity 2\r\n"), "OK\r\n");
  EXPECT_EQ(shared_.Stats("settings")["verbosity"], "0");
}

TEST_F(AccessTest, ProtectedPrefixIsRefusedInStep) {
  EXPECT_EQ(shared_.Send("get a bank:a b c\r\nadd bank:a 0 0 2\r\nmn\r\nmg YmFuazph b\r\n"
                         "delete bank:a noreply\r\n" +
                         SetRequest("bank:a", Repeat("flush_all\r\n", 2000)) + "mn\r\n"),
            Repeat(kUnauthenticated, 4) + "MN\r\n");
  EXPECT_EQ(Items("bank"), 0);
}

TEST_F(AccessTest, LoginBindsAConnectionToItsTenant) {
  EXPECT_EQ(shared_.Send(SetRequest("bank:login", "bank open sesame") + SetRequest("shop:a", "1")),
            "STORED\r\nSTORED\r\n");
  EXPECT_EQ(Items("bank"), 1);
  EXPECT_EQ(Items("shop"), 0);
  EXPECT_EQ(server_.service().Stats("bank")->connections, 1);
  EXPECT_EQ(server_.service().Stats("default")->connections, 0);
}

TEST_F(AccessTest, OpeningSetOfAnyKeyIsALoginAndIsNeverStored) {
  const std::string requests = "mn\r\n" + SetRequest("auth", "bank open") +
                               SetRequest("auth", "bank open sesame") +
                               SetRequest("a", "bank holiday") + "get auth a\r\n";
  for (const size_t piece_size : {1, 1000}) {
    EXPECT_EQ(TestConnection(server_).SendInPieces(requests, piece_size),
              std::string("MN\r\n") + kRefused +
                  "STORED\r\nSTORED\r\nVALUE a 0 12\r\nbank holiday\r\nEND\r\n");
  }
  EXPECT_EQ(Items("default"), 0);
  EXPECT_EQ(Items("bank"), 1);
}

TEST_F(AccessTest, OtherSetsThatResembleALoginAreStored) {
  TestConnection(server_).Send("mg a\r\n" + SetRequest("later", "bank holiday"));
  TestConnection(server_).Send(SetRequest("no-password", "shop window"));
  TestConnection(server_).Send(SetRequest("one-word", "bank"));
  TestConnection(server_).Send("set quiet 0 0 6 noreply\r\nbank x\r\n");
  TestConnection(server_).Send(SetRequest("shop:prefix", "bank holiday"));
  shop_.Send(SetRequest("listener", "bank holiday"));
  EXPECT_EQ(Items("default"), 4);
  EXPECT_EQ(Items("shop"), 2);
}

TEST_F(AccessTest, ProtectedListenerServesNothingBeforeALogin) {
  TestConnection client(server_, "bank");
  EXPECT_EQ(client.Send("get a b\r\nstats\r\nversion\r\nflush_all\r\nwatch\r\n"),
            Repeat(kUnauthenticated, 5));
  EXPECT_EQ(client.Send(SetRequest("x", "bank")),
            "CLIENT_ERROR bad authentication token format\r\n");
  EXPECT_EQ(client.Send(SetRequest("x", "bank open")), kRefused);
  EXPECT_EQ(client.Send("set x 0 0 999999\r\n"), "CLIENT_ERROR auth token too long\r\n");
  EXPECT_EQ(client.Send(SetRequest("x", "bank open sesame") + "get x\r\n"), "STORED\r\nEND\r\n");
  auto stats = client.Stats();
  EXPECT_EQ(stats["auth_cmds"] + stats["auth_errors"], "21");
}

TEST_F(AccessTest, SaslWithOrWithoutAnAuthorizationName) {
  for (const std::string authorization : {"", "bank"}) {
    TestConnection client(server_);
    EXPECT_EQ(Packet::ParseReplies(client.Send(Packet{0x20}.Request())).at(0).value, "PLAIN");
    EXPECT_EQ(SaslLogin(client, authorization, "bank", "wrong").value, "Auth failure.");
    EXPECT_EQ(SaslLogin(client, authorization, "shop", "").status, 0x20);
    EXPECT_EQ(SaslLogin(client, authorization, "bank", "open sesame").value, "Authenticated");
  }
}

TEST_F(AccessTest, BinaryCommandBeforeARequiredLoginCloses) {
  TestConnection client(server_, "bank");
  EXPECT_EQ(Packet::ParseReplies(client.Send(Packet{0x00, "k"}.Request())).at(0).status, 0x20);
  EXPECT_TRUE(client.closed());
}

TEST(AuthFileTest, UsersReachTheirNamesakeOrTheDefaultTenant) {
  AccessSettings access = Tenants();
  access.users = {{"ann", "a"}, {"shop", "s"}};
  TestServer server({.settings = {.ascii_auth = true}, .access = access});
  EXPECT_EQ(TestConnection(server).Send("mg shop:outlet:a\r\n"), kUnauthenticated);
  EXPECT_EQ(TestConnection(server, "shop").Send(SetRequest("x", "ann a")), kRefused);
  EXPECT_EQ(TestConnection(server, "outlet").Send("mg a\r\n"), "EN\r\n");
  TestConnection(server).Send(SetRequest("x", "ann a") + SetRequest("shop:a", "1"));
  TestConnection(server).Send(SetRequest("x", "shop s") + SetRequest("a", "1") +
                              SetRequest("b", "1"));
  EXPECT_EQ(server.registry().Find("default")->cache().Stats().items, 1);
  EXPECT_EQ(server.registry().Find("shop")->cache().Stats().items, 2);
}

TEST(PasswordHashTest, IsCheckedOffTheWorkerAndOnlyUntilItHasMatched) {
  const std::string hash = *HashPassword("secret");
  EXPECT_TRUE(IsPasswordHash(hash));
  EXPECT_FALSE(IsPasswordHash("secret"));
  TestServer server({.access = {.accounts = {{.tenant = "bank", .password_hash = hash}}}});
  TestConnection first(server, "bank");
  EXPECT_EQ(first.Send(SetRequest("x", "bank " + hash)), kRefused);
  EXPECT_EQ(first.RunOnce(SetRequest("x", "bank secret") + "mn\r\n"), "");
  EXPECT_EQ(first.Send(""), "STORED\r\nMN\r\n");
  EXPECT_EQ(TestConnection(server, "bank").RunOnce(SetRequest("x", "bank secret")), "STORED\r\n");
  EXPECT_EQ(TestConnection(server, "bank").RunOnce(SetRequest("x", "bank guess")), kRefused);
}

TEST_F(AccessTest, GuessesAreSpacedOutAcrossConnections) {
  for (int i = 0; i < 25; ++i) {
    EXPECT_EQ(TestConnection(server_, "bank").Send(SetRequest("x", "bank guess")), kRefused);
  }
  EXPECT_EQ(server_.clock().Monotonic(), std::chrono::seconds(2));
  TestConnection client(server_, "bank");
  EXPECT_EQ(client.RunOnce(SetRequest("x", "bank open sesame")), "");
  EXPECT_EQ(client.Send(""), "STORED\r\n");
}

TEST_F(AccessTest, UnknownNamesDelayEachOtherButNoRealLogin) {
  int answered = 0;
  for (int i = 0; i < 50'000; ++i) {
    const std::string login = SetRequest("x", "name" + std::to_string(i) + " guess");
    answered += !TestConnection(server_, "bank").RunOnce(login).empty();
  }
  EXPECT_EQ(answered, 5);
  EXPECT_EQ(TestConnection(server_, "bank").RunOnce(SetRequest("x", "bank open sesame")),
            "STORED\r\n");
}

TEST(LoginThrottleTest, GuessesDelayNoLoginOnAnotherListener) {
  for (const auto& [guessed_at, used] : {std::pair{"shop", "bank"}, {"shop", ""}, {"", "bank"}}) {
    TestServer server({.access = {.accounts = {{.tenant = "shop", .password = "s"},
                                               {.tenant = "bank", .password = "b"}}}});
    for (int i = 0; i < 200; ++i) {
      TestConnection(server, guessed_at).RunOnce(SetRequest("x", "bank guess"));
    }
    EXPECT_EQ(TestConnection(server, used).RunOnce(SetRequest("x", "bank b")), "STORED\r\n");
  }
}

TEST_F(AccessTest, RemovingATenantClosesItsConnectionsAlone) {
  TestConnection bank(server_);
  bank.Send(SetRequest("bank:login", "bank open sesame"));
  shared_.Send(SetRequest("shop:a", "1"));
  server_.Reconfigure({});
  server_.Reconfigure({.accounts = {{.tenant = "bank"}}});
  for (TestConnection* client : {&shop_, &bank}) {
    EXPECT_TRUE(client->woken());
    EXPECT_EQ(client->Send("mn\r\n"), "");
    EXPECT_TRUE(client->closed());
  }
  EXPECT_EQ(shared_.Send("mg shop:a\r\n"), "EN\r\n");
  EXPECT_FALSE(server_.service().Stats("shop"));
}

TEST_F(AccessTest, LoginThatCrossesAReconfigurationIsWokenToSeeIt) {
  const ServiceSettings settings;
  base::NullLog log;
  Gate gate(settings, server_.registry(), log);
  gate.Reconfigure(Tenants());
  int wakes = 0;
  Pass pass(gate,
            {.tenant = "", .peer_address = "", .listen_address = "", .wake = [&] { ++wakes; }});
  ASSERT_EQ(pass.LogIn(*pass.directory()->Find("shop")->account), Standing::kWelcome);
  EXPECT_EQ(wakes, 0);
  gate.Reconfigure(Tenants());
  EXPECT_EQ(wakes, 1);
  ASSERT_EQ(pass.LogIn(*pass.directory()->Find("bank")->account), Standing::kWelcome);
  EXPECT_EQ(wakes, 2);
}

TEST_F(AccessTest, NewPasswordShutsOutThoseWhoHaveNotLoggedIn) {
  TestConnection watcher(server_, "shop");
  watcher.Send("watch\r\n");
  TestConnection bank(server_, "bank");
  bank.Send(SetRequest("x", "bank open sesame"));
  AccessSettings access = Tenants();
  access.accounts[0].password = access.accounts[2].password = "new";
  server_.Reconfigure(access);

  EXPECT_EQ(shop_.Send("mg a\r\n"), kUnauthenticated);
  EXPECT_EQ(shared_.Send("mg shop:a\r\n"), kUnauthenticated);
  watcher.Send("");
  EXPECT_TRUE(watcher.closed());
  EXPECT_EQ(bank.Send("mg a\r\n"), "EN\r\n");
  EXPECT_EQ(TestConnection(server_, "bank").Send(SetRequest("x", "bank open sesame")), kRefused);
}

TEST_F(AccessTest, TenantsComeAndGoUnderLoad) {
  std::thread worker([this] {
    for (int i = 0; i < 300; ++i) {
      TestConnection watcher(server_, "shop", 1);
      watcher.Send("watch fetchers evictions connevents\r\n");
      TestConnection client(server_, "", 1);
      client.Send(SetRequest("shop:a", "1") + "get shop:a\r\nstats conns\r\n");
      EXPECT_EQ(client.Send(SetRequest("a", "2") + "mg a v\r\n"), "STORED\r\nVA 1\r\n2\r\n");
    }
  });
  for (int i = 0; i < 100; ++i) {
    server_.Reconfigure(i % 2 == 0 ? AccessSettings() : Tenants());
    shared_.Send("get shop:a\r\nstats\r\n");
  }
  worker.join();
}

}  // namespace
}  // namespace slabcached::protocol
