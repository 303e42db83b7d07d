// Logins that wait, that come at the wrong place, or that meet the limits of `default`.

#include <gtest/gtest.h>

#include <chrono>
#include <deque>
#include <future>
#include <string>

#include "server/protocol/access/password.h"
#include "tests/server/protocol/test_server.h"

namespace slabcached::protocol {
namespace {

using namespace std::chrono_literals;  // NOLINT(google-build-using-namespace)

constexpr char kStored[] = "STORED\r\n";
constexpr char kRefused[] = "CLIENT_ERROR authentication failure\r\n";
constexpr char kUnauthenticated[] = "CLIENT_ERROR unauthenticated\r\n";

AccessSettings Tenants() {
  return {.accounts = {{.tenant = "shop", .prefix = "shop:"},
                       {.tenant = "bank", .prefix = "bank:", .password = "secret"},
                       {.tenant = "club", .password = "member"}}};
}

std::string Auth(const std::string& value = "bank secret") { return SetRequest("auth", value); }

class LoginTest : public testing::Test {
 protected:
  size_t Items(const std::string& tenant) {
    return server_.registry().Find(tenant)->cache().Stats().items;
  }
  size_t AllItems() { return Items("default") + Items("shop") + Items("bank") + Items("club"); }
  std::chrono::nanoseconds Now() { return server_.clock().Monotonic(); }

  TestServer server_{{.access = Tenants()}};
};

TEST_F(LoginTest, SteadyRightLoginsRecoverFromAFewWrongOnes) {
  std::deque<TestConnection> clients;
  for (int i = 0; i < 8; ++i) clients.emplace_back(server_, "bank").RunOnce(Auth("bank guess"));
  int accepted = 0;
  for (int i = 0; i < 100; ++i) {
    server_.clock().Advance(10ms);
    accepted += clients.emplace_back(server_, "bank").RunOnce(Auth()) == kStored;
    for (TestConnection& client : clients) accepted += client.RunOnce() == kStored;
  }
  EXPECT_EQ(accepted, 100);
}

TEST_F(LoginTest, RightGuessIsNotAnsweredAheadOfWrongOnes) {
  std::deque<TestConnection> wrong;
  for (int i = 0; i < 25; ++i) wrong.emplace_back(server_, "bank").RunOnce(Auth("bank guess"));
  TestConnection right(server_, "bank");
  for (std::string reply = right.RunOnce(Auth()); reply.empty(); reply = right.RunOnce()) {
    for (TestConnection& client : wrong) client.RunOnce();
    server_.clock().Advance(10ms);
  }
  EXPECT_EQ(Now(), 2100ms);
}

TEST_F(LoginTest, AttemptThatLeavesOrStallsGivesUpItsPlace) {
  for (int i = 0; i < 5; ++i) TestConnection(server_, "bank").RunOnce(Auth("bank guess"));
  std::deque<TestConnection> line;
  for (int i = 0; i < 3; ++i) line.emplace_back(server_, "bank").RunOnce(Auth());
  line.pop_front();
  EXPECT_TRUE(line.front().woken());
  EXPECT_EQ(line.back().Send(""), kStored);
  EXPECT_LT(Now(), 2s);
}

TEST_F(LoginTest, RightPasswordLogsInWhereverItsTenantCanBeReached) {
  for (const std::string& requests :
       {"mn\r\nget a\r\n" + Auth(), SetRequest("shop:auth", "bank secret"),
        std::string("set auth 1 60 11 noreply\r\nbank secret\r\n"), Auth("club member") + Auth(),
        Auth() + Auth()}) {
    TestConnection client(server_);
    client.SendInPieces(requests + SetRequest("k", "v"), 5);
    EXPECT_EQ(Items("bank") * 10 + AllItems(), 11) << requests;
    client.Send("delete k\r\n");
  }
}

TEST_F(LoginTest, RightPasswordIsRefusedElsewhereAndUnderAnotherCase) {
  EXPECT_EQ(TestConnection(server_, "shop").Send(Auth()), kRefused);
  EXPECT_EQ(TestConnection(server_, "club").Send(Auth("club member") + Auth()),
            std::string(kStored) + kRefused);
  EXPECT_EQ(TestConnection(server_).Send(Auth("Bank secret")), kRefused);
  EXPECT_EQ(TestConnection(server_).Send("mg a q\r\n" + Auth("BANK secret")), kRefused);
  TestConnection quiet(server_, "shop");
  quiet.Send("set auth 0 0 11 noreply\r\nbank secret\r\n" + SetRequest("k", "v"));
  EXPECT_TRUE(quiet.closed());
  EXPECT_EQ(AllItems(), 0);
}

TEST_F(LoginTest, DataIsStoredButIsNoQuickWayToGuess) {
  TestConnection shop(server_, "shop");
  TestConnection bank(server_, "bank");
  bank.Send(Auth());
  EXPECT_EQ(shop.Send(Repeat(SetRequest("k", "bank holiday"), 25)), Repeat(kStored, 25));
  EXPECT_EQ(bank.Send(Repeat(SetRequest("k", "bank robber"), 25)), Repeat(kStored, 25));
  EXPECT_EQ(Now(), 0s);

  EXPECT_EQ(shop.Send(Repeat("set k 3 50 11\r\nbank robber\r\n", 25)), Repeat(kStored, 25));
  EXPECT_EQ(Now(), 2s);
  EXPECT_EQ(shop.Send("mg k v f t\r\n"), "VA 11 f3 t50\r\nbank robber\r\n");
  EXPECT_EQ(TestConnection(server_, "bank").RunOnce(Auth()), kStored);
}

TEST(HashedLoginTest, PasswordIsNotStoredEither) {
  TestServer server(
      {.access = {.accounts = {{.tenant = "shop"},
                               {.tenant = "bank", .password_hash = *HashPassword("secret")}}}});
  EXPECT_EQ(TestConnection(server, "shop").Send(SetRequest("k", "bank holiday") + Auth()),
            std::string(kStored) + kRefused);
}

// Every outside user has the password "pw". No check ends before `checks` is ready.
TestServer::Options OutsideUsers(const std::shared_future<void>& checks) {
  const auto check = [checks](const std::string&, const std::string& password) {
    checks.wait();
    return password == "pw";
  };
  return {.settings = {.sasl = true, .outside_users = check},
          .access = {.accounts = {{.tenant = "shop"}}}};
}

TEST(OutsideLoginTest, RightOnesLetTheNextGoAtOnce) {
  std::promise<void> checks;
  TestServer server(OutsideUsers(checks.get_future()));
  std::deque<TestConnection> clients;
  for (int i = 0; i < 6; ++i) clients.emplace_back(server).RunOnce(Auth("app pw"));
  EXPECT_GT(clients.back().progress().delay, 0s);
  checks.set_value();
  EXPECT_EQ(clients.front().Send(""), kStored);
  EXPECT_TRUE(clients.back().woken());
  EXPECT_EQ(clients.back().Send(""), kStored);
  EXPECT_EQ(server.clock().Monotonic(), 0s);
}

TEST(OutsideLoginTest, DefaultNeitherHoldsUpNorSeesThoseOfAnotherTenant) {
  std::promise<void> checks;
  checks.set_value();
  TestServer server(OutsideUsers(checks.get_future()));
  TestConnection watcher(server);
  ASSERT_EQ(watcher.Send(Auth("app pw") + "watch connevents\r\n"), std::string(kStored) + "OK\r\n");
  for (int i = 0; i < 5; ++i) EXPECT_EQ(TestConnection(server).Send(Auth("app guess")), kRefused);
  EXPECT_EQ(TestConnection(server).Send(Auth("shop pw")), kStored);
  EXPECT_EQ(server.clock().Monotonic(), 0s);
  EXPECT_EQ(watcher.Send(""), "");
}

TEST_F(LoginTest, NameAndPrefixOfARemovedTenantAreRefusedForAnHour) {
  server_.Reconfigure({});
  server_.clock().Advance(59min);
  server_.Reconfigure({});
  TestConnection client(server_);
  EXPECT_EQ(client.Send(Auth("bank other")), kRefused);
  EXPECT_EQ(client.Send("mg shop:k\r\nms bank:k 1\r\nx\r\n" + Auth()),
            std::string("EN\r\n") + kUnauthenticated + kRefused);
  const Packet sasl = {0x21, "PLAIN", "", std::string("\0bank\0secret", 12)};
  EXPECT_EQ(Packet::ParseReplies(TestConnection(server_).Send(sasl.Request())).at(0).status, 0x20);
  EXPECT_EQ(Items("default"), 0);

  server_.clock().Advance(1min);
  EXPECT_EQ(TestConnection(server_).Send(Auth() + SetRequest("bank:k", "v")), Repeat(kStored, 2));
  EXPECT_EQ(Items("default"), 2);
}

TEST_F(LoginTest, TenantThatReturnsWithoutAPasswordIsOpenAndDoesNotStoreTheOldOne) {
  server_.Reconfigure({});
  server_.Reconfigure({.accounts = {{.tenant = "bank", .prefix = "bank:"}}});
  EXPECT_EQ(TestConnection(server_, "bank").Send(Auth()), kStored);
  EXPECT_EQ(TestConnection(server_).Send(Auth()), kRefused);
  EXPECT_EQ(TestConnection(server_).Send(SetRequest("bank:k", "v")), kStored);
  EXPECT_EQ(Items("bank") * 10 + Items("default"), 10);
}

TEST_F(LoginTest, DefaultNeitherHoldsUpNorSeesOtherTenantsLogins) {
  AccessSettings access = Tenants();
  access.accounts.push_back(
      {.tenant = "default", .max_connections = 2, .max_requests_per_second = 1});
  server_.Reconfigure(access);
  TestConnection watcher(server_);
  watcher.Send("watch connevents\r\n");
  TestConnection busy(server_);
  busy.RunOnce(Repeat("mg k\r\n", 5));
  ASSERT_NE(watcher.Send(""), "");

  {
    TestConnection text(server_);
    EXPECT_EQ(text.RunOnce("version\r\nset auth 0 0 11\r\nbank"), "VERSION 1.6.45\r\n");
    EXPECT_EQ(text.RunOnce(" secret\r\n"), kStored);
    const Packet sasl = {0x21, "PLAIN", "", std::string("\0bank\0secret", 12)};
    const std::string replies =
        TestConnection(server_).RunOnce(Packet{0x20}.Request() + sasl.Request());
    EXPECT_EQ(Packet::ParseReplies(replies).at(1).value, "Authenticated");
    EXPECT_EQ(TestConnection(server_).RunOnce(Auth("bank guess")), kRefused);
  }
  EXPECT_EQ(watcher.Send(""), "");
  EXPECT_EQ(TestConnection(server_).Send("mg k\r\n"), "ERROR Too many open connections\r\n");
}

TEST_F(LoginTest, GuestsAreBoundedAndWokenButNotListed) {
  TestConnection guest(server_);
  AccessSettings access = Tenants();
  access.accounts.push_back({.tenant = "default", .max_connections = 2});
  server_.Reconfigure(access);
  EXPECT_TRUE(guest.woken());
  const std::string list = TestConnection(server_).Send("stats conns\r\n");
  EXPECT_EQ(list.find(":addr"), list.rfind(":addr"));
  const TestConnection second(server_);
  EXPECT_EQ(TestConnection(server_).Send(""), "ERROR Too many open connections\r\n");
}

}  // namespace
}  // namespace slabcached::protocol
