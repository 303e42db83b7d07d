#include "tests/server/net/fixture.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <chrono>
#include <thread>
#include <utility>

#include "base/cpu_time.h"
#include "server/net/events/poller.h"
#include "server/net/interface/reply_buffer.h"
#include "server/net/sockets/address.h"

namespace slabcached::net {
namespace {

using Next = Progress::Next;

class ToySession final : public Session {
 public:
  ToySession(ConnectionInfo info, ToySessions& owner) : info_(std::move(info)), owner_(owner) {
    ++owner_.alive;
  }
  ~ToySession() override { --owner_.alive; }

  std::string_view tenant() const override { return login_; }
  void MoveTo(uint32_t worker) override { info_.worker = worker; }
  bool MayLinger() override { return owner_.may_linger; }
  void OnAbandoned(std::string_view input) override { owner_.abandoned_bytes += input.size(); }

  Progress Run(std::string_view input, ReplyBuffer& out) override {
    EXPECT_TRUE(out.empty());
    ++owner_.runs;
    out.Append(std::exchange(after_wait_, ""));
    Progress progress;
    while (progress.next == Next::kRead && progress.wanted == 0) {
      if (out.full() || spinning_) {
        progress.next = Next::kYield;
      } else if (filled_ < fill_size_) {
        const size_t bytes = std::min<size_t>(fill_size_ - filled_, 3000);
        out.Append(Pattern(bytes, std::exchange(filled_, filled_ + bytes)));
        owner_.bytes_made += bytes;
      } else if (!Execute(input.substr(progress.consumed), out, progress)) {
        break;
      }
    }
    return progress;
  }

 private:
  // Returns false if the request is not all there.
  bool Execute(std::string_view input, ReplyBuffer& out, Progress& progress) {
    const size_t end = input.find('\n');
    if (end == std::string_view::npos) return false;
    const std::string_view line = input.substr(0, end);
    const std::string_view verb = line.substr(0, line.find(' '));
    const std::string argument(line.substr(std::min(verb.size() + 1, end)));
    if (verb == "put") {
      const size_t size = std::stoul(argument);
      if (input.size() < end + 1 + size) {
        progress.wanted = end + 1 + size;
        return false;
      }
      out.Append(input.substr(end + 1, size) == Pattern(size) ? "ok\n" : "garbled\n");
      progress.consumed += size;
    } else if (verb == "echo") {
      out.Append(argument + "\n");
    } else if (verb == "fill") {
      fill_size_ = std::stoul(argument);
      filled_ = 0;
    } else if (verb == "item") {
      const size_t before = out.size();
      EXPECT_TRUE(owner_.cache.AppendValue(argument, out));
      owner_.bytes_made += out.size() - before;
    } else if (verb == "who") {
      out.Append(info_.tenant + " " + info_.listen_address + "\n");
    } else if (verb == "sleep") {
      after_wait_ = "slept\n";
      progress.next = Next::kWait;
      progress.delay = std::chrono::milliseconds(std::stoi(argument));
    } else if (verb == "park") {
      out.Append("parked\n");
      after_wait_ = "woken\n";
      progress.next = Next::kWait;
    } else if (verb == "login") {
      login_ = argument;
    } else if (verb == "hold") {
      Eventually([&] { return !owner_.worker_held; });
    } else if (verb == "work") {
      for (const auto began = base::ThreadCpuTime();
           base::ThreadCpuTime() - began < std::chrono::milliseconds(1);) {
      }
      out.Append(std::to_string(info_.worker) + "\n");
    } else if (verb == "spin") {
      spinning_ = true;
    } else {
      EXPECT_EQ(verb, "quit");
      progress.next = Next::kClose;
    }
    progress.consumed += end + 1;
    return true;
  }

  ConnectionInfo info_;
  ToySessions& owner_;
  std::string login_;
  std::string_view after_wait_;
  size_t fill_size_ = 0;
  size_t filled_ = 0;
  bool spinning_ = false;
};

}  // namespace

std::string Pattern(size_t size, size_t offset) {
  // Copied from one period, of prime length, since sanitizers make a loop over bytes slow.
  static const std::string period = [] {
    std::string bytes(10007, '\0');
    uint32_t state = 1;
    for (char& byte : bytes) byte = static_cast<char>('a' + ((state *= 747796405) >> 28));
    return bytes;
  }();
  std::string bytes;
  bytes.reserve(size);
  while (bytes.size() < size) {
    bytes.append(period, (offset + bytes.size()) % period.size(), size - bytes.size());
  }
  return bytes;
}

std::string Put(size_t size) { return "put " + std::to_string(size) + "\n" + Pattern(size); }

bool Eventually(const std::function<bool()>& condition) {
  for (int i = 0; i < 5000; ++i) {
    if (condition()) return true;
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
  }
  return false;
}

std::string ScratchPath(std::string_view name) {
  // Relative, since the full path of Bazel's directory for tests can be too long.
  EXPECT_EQ(chdir(testing::TempDir().c_str()), 0);
  std::string path = std::to_string(getpid()) + "-" + std::string(name);
  unlink(path.c_str());
  return path;
}

TestCache::TestCache()
    : registry_(*tenants::Registry::Create({.memory = 16 << 20}, {{.name = "test"}}, clock_)),
      tenant_(registry_->Find("test")) {}

void TestCache::Set(std::string_view key, std::string_view value) {
  cache::Cache& cache = tenant_->cache();
  ASSERT_TRUE(cache.Store(cache.Now(), cache.Hash(key), {.value = value}).ok());
}

bool TestCache::AppendValue(std::string_view key, ReplyBuffer& out) {
  cache::Cache& cache = tenant_->cache();
  return cache.Get(cache.Now(), cache.Hash(key),
                   [&](const cache::ItemView& item) { out.AppendValue(item); });
}

std::unique_ptr<Session> ToySessions::Open(ConnectionInfo info) {
  base::MutexLock lock(mutex_);
  last_wake_ = info.wake;
  return std::make_unique<ToySession>(std::move(info), *this);
}

std::function<void()> ToySessions::last_wake() {
  base::MutexLock lock(mutex_);
  return last_wake_;
}

Client::Client(const ListenerOptions& to) {
  const Address address = Resolve(to)->front();
  socket_ = Descriptor(socket(address.family(), SOCK_STREAM, 0));
  const timeval limit{.tv_sec = 10, .tv_usec = 0};
  setsockopt(fd(), SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit);
  setsockopt(fd(), SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit);
  const int on = 1;
  setsockopt(fd(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  connected_ = connect(fd(), address.raw(), address.size) == 0;
}

bool Client::Send(std::string_view bytes) {
  return send(fd(), bytes.data(), bytes.size(), MSG_NOSIGNAL) == std::ssize(bytes);
}

std::string Client::Receive(size_t bytes) {
  std::string received(bytes, '\0');
  received.resize(std::max<ssize_t>(recv(fd(), received.data(), bytes, MSG_WAITALL), 0));
  return received;
}

std::string Client::ReceiveLine() {
  std::string line;
  for (char byte = 0; recv(fd(), &byte, 1, 0) == 1 && byte != '\n';) line += byte;
  return line;
}

bool Client::AtEnd() {
  char byte = 0;
  return recv(fd(), &byte, 1, 0) == 0;
}

void Client::Reset() {
  const linger abort{.l_onoff = 1, .l_linger = 0};
  setsockopt(fd(), SOL_SOCKET, SO_LINGER, &abort, sizeof abort);
  socket_ = Descriptor();
}

void ServerTest::SetUp() {
  // On another thread: a ring's teardown interrupts the system calls of the thread that made it.
  absl::Status uring;
  if (GetParam() == Backend::kUring) std::thread([&] { uring = NewUringPoller().status(); }).join();
  if (!uring.ok()) GTEST_SKIP() << uring;
}

void ServerTest::Bind(const std::vector<ListenerOptions>& listeners,
                      const std::optional<TlsOptions>& tls) {
  server_ = std::make_unique<Server>(options_, log_);
  absl::StatusOr<Server::Change> change = server_->Prepare(listeners, tls);
  ASSERT_EQ(change.status(), absl::OkStatus());
  server_->Commit(*std::move(change));
}

void ServerTest::Start(const std::vector<ListenerOptions>& listeners,
                       const std::optional<TlsOptions>& tls) {
  Bind(listeners, tls);
  ASSERT_EQ(server_->Start(sessions_), absl::OkStatus());
}

}  // namespace slabcached::net
