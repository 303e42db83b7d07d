#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <fstream>
#include <string>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "server/net/sockets/address.h"
#include "tests/server/net/fixture.h"

namespace slabcached::net {
namespace {

class ListenerTest : public ServerTest {
 protected:
  // What another server is told.
  std::string ErrorOf(const std::vector<ListenerOptions>& listeners) {
    return std::string(Server(options_, log_).Prepare(listeners).status().message());
  }
};

// Makes io_uring fail for this thread and its children, as a container's policy does.
bool ForbidUring() {
  sock_filter rules[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
                         BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_io_uring_setup, 0, 1),
                         BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
                         BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
  const sock_fprog program{std::size(rules), rules};
  return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
         prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0;
}

TEST(BackendTest, FallsBackToEpollOnlyIfLeftTheChoice) {
  std::thread([] {
    ASSERT_TRUE(ForbidUring());
    base::NullLog log;
    ToySessions sessions;
    Server automatic({}, log);
    EXPECT_TRUE(automatic.Start(sessions).ok());
    EXPECT_EQ(automatic.stats().backend, "epoll");
    EXPECT_EQ(Server({.backend = Backend::kUring}, log).Start(sessions).message(),
              "io_uring is not available: Operation not permitted");
  }).join();
}

TEST_P(ListenerTest, ABoundAddressIsTakenButNotServed) {
  const ListenerOptions local{.unix_path = ScratchPath("bound.sock")};
  Bind({{.host = "127.0.0.1"}, local});
  EXPECT_FALSE(Client(port()).connected());
  // A socket's file is a promise, so its clients wait instead.
  Client early(local);
  EXPECT_TRUE(early.connected());
  EXPECT_EQ(ErrorOf({{.host = "127.0.0.1", .port = port()}}),
            "cannot listen on " + server_->listeners()[0].address + ": Address already in use");
  EXPECT_EQ(ErrorOf({local}),
            "cannot listen on unix:" + local.unix_path + ": Address already in use");
  ASSERT_TRUE(server_->Start(sessions_).ok());
  EXPECT_EQ(early.Ask("who"), " unix:" + local.unix_path);
}

TEST_P(ListenerTest, TakesItsPortAgainAfterARestart) {
  Start();
  const uint16_t same = port();
  {
    Client client(same);
    client.Send("quit\n");
    ASSERT_TRUE(client.AtEnd());
  }
  Bind({{.host = "127.0.0.1", .port = same}});
  EXPECT_EQ(ErrorOf({{.host = "127.0.0.1", .port = same}}),
            "cannot listen on " + server_->listeners()[0].address + ": Address already in use");
  ASSERT_TRUE(server_->Start(sessions_).ok());
  EXPECT_EQ(Client(same).Ask("echo again"), "again");
}

TEST_P(ListenerTest, ListensOnNames) {
  Start({{.host = "localhost", .tenant = "shop"}});
  EXPECT_EQ(Client({.host = "localhost", .port = port()}).Ask("who"),
            "shop " + server_->listeners()[0].address);
}

TEST_P(ListenerTest, ListensOnIpv6) {
  if (!ErrorOf({{.host = "::1"}}).empty()) GTEST_SKIP() << "no IPv6 here";
  Start({{.host = "::1"}});
  EXPECT_EQ(Client({.host = "::1", .port = port()}).Ask("who"),
            " tcp6:[::1]:" + std::to_string(port()));
}

TEST_P(ListenerTest, ReplacesAStaleSocketFileAndRemovesItsOwn) {
  const ListenerOptions local{.unix_path = ScratchPath("stale.sock")};
  const Address address = Resolve(local)->front();
  ASSERT_EQ(bind(Descriptor(socket(AF_UNIX, SOCK_STREAM, 0)).get(), address.raw(), address.size),
            0);
  options_.unix_mode = 0660;
  Start({local});
  struct stat file;
  ASSERT_EQ(stat(local.unix_path.c_str(), &file), 0);
  EXPECT_EQ(file.st_mode & 0777, 0660U);
  server_->Stop();
  EXPECT_NE(stat(local.unix_path.c_str(), &file), 0);
}

TEST_P(ListenerTest, LeavesOtherFilesAlone) {
  const std::string path = ScratchPath("notes.txt");
  std::ofstream(path) << "precious";
  EXPECT_EQ(ErrorOf({{.unix_path = path}}),
            "cannot listen on unix:" + path + ": the file exists and is not a socket");
  std::string text;
  std::ifstream(path) >> text;
  EXPECT_EQ(text, "precious");
  EXPECT_NE(ErrorOf({{.unix_path = std::string(200, 'x')}}).find("107 bytes"), std::string::npos);
}

TEST_P(ListenerTest, ChangesListenersLiveOrNotAtAll) {
  Start({{.host = "127.0.0.1", .tenant = "a"}, {.host = "127.0.0.1", .tenant = "b"}});
  const ListenerOptions kept{.host = "127.0.0.1", .port = port(0), .tenant = "c"};
  const ListenerOptions added{.unix_path = ScratchPath("added.sock"), .tenant = "d"};
  ListenerOptions clash = kept;
  clash.tenant = "e";
  const uint16_t removed = port(1);
  Client survivor(removed);
  ASSERT_EQ(survivor.Ask("who")[0], 'b');

  size_t failed = 0;
  EXPECT_FALSE(server_->Prepare({kept, added, clash}, std::nullopt, &failed).ok());
  EXPECT_EQ(failed, 2U);
  EXPECT_EQ(Client(kept).Ask("who")[0], 'a');
  EXPECT_NE(access(added.unix_path.c_str(), F_OK), 0);

  server_->Commit(*server_->Prepare({kept, added, kept}));
  EXPECT_EQ(Client(kept).Ask("who")[0], 'c');
  EXPECT_EQ(Client(added).Ask("who")[0], 'd');
  EXPECT_FALSE(Client(removed).connected());
  EXPECT_EQ(survivor.Ask("who")[0], 'b');
}

TEST_P(ListenerTest, NamesItsOwnListenerWhenAnAddressOverlapsIt) {
  Start();
  const ListenerOptions narrow{.host = "127.0.0.1", .port = port()};
  const ListenerOptions wide{.host = "0.0.0.0", .port = port()};
  const std::string start = "cannot listen on tcp:0.0.0.0:" + std::to_string(port()) +
                            ": it overlaps tcp:127.0.0.1:" + std::to_string(port());
  EXPECT_EQ(server_->Prepare({wide}).status().message(),
            start + ", which is open; that needs a restart");
  EXPECT_EQ(server_->Prepare({narrow, wide}).status().message(),
            start + ", which is also configured");
  EXPECT_EQ(Client(narrow).Ask("echo still"), "still");
}

TEST_P(ListenerTest, ServesAThousandListeners) {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
  std::vector<ListenerOptions> listeners;
  listeners.reserve(1000);
  for (int i = 0; i < 1000; ++i) {
    listeners.push_back({.host = "127.0.0.1", .tenant = std::to_string(i)});
  }
  Start(listeners);
  const std::vector<BoundListener> bound = server_->listeners();
  for (size_t i = 0; i < 1000; i += 37) {
    EXPECT_EQ(Client(bound.at(i).port).Ask("who"), std::to_string(i) + " " + bound[i].address);
  }
}

ON_BOTH_BACKENDS(ListenerTest);

}  // namespace
}  // namespace slabcached::net
