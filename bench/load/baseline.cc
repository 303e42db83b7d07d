// A server that stores nothing, to show what the kernel's loopback alone allows. It answers every
// 20-byte key of a text get with the same 100-byte hit, and takes each read to hold whole requests.
// It shares no code with slabcached's network layer, whose overhead it is there to expose.

#include <liburing.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/strings/numbers.h"

namespace slabcached::bench {
namespace {

constexpr size_t kReadBytes = 4096;
constexpr size_t kBytesPerKey = 21;

void Require(bool ok, const char* what) {
  if (ok) return;
  std::fprintf(stderr, "baseline: cannot %s\n", what);
  std::exit(1);
}

class Replier {
 public:
  void Reply(std::string_view requests, std::string& replies) const {
    replies.clear();
    for (size_t end = 0; (end = requests.find('\n')) != std::string_view::npos;) {
      for (size_t key = 0; key < end / kBytesPerKey; ++key) replies += hit_;
      replies += "END\r\n";
      requests.remove_prefix(end + 1);
    }
  }

 private:
  const std::string hit_ = "VALUE t000:000000000000000 0 100\r\n" + std::string(100, 'v') + "\r\n";
};

class EpollServer {
 public:
  [[noreturn]] void Run(int listener) {
    Watch(listener);
    std::array<epoll_event, 256> events;
    for (;;) {
      const int count = std::max(epoll_wait(epoll_, events.data(), events.size(), -1), 0);
      for (const epoll_event& event : std::span(events).first(count)) {
        event.data.fd == listener ? Watch(accept(listener, nullptr, nullptr))
                                  : Serve(event.data.fd);
      }
    }
  }

 private:
  void Watch(int fd) const {
    epoll_event event{EPOLLIN, {.fd = fd}};
    Require(epoll_ctl(epoll_, EPOLL_CTL_ADD, fd, &event) == 0, "watch a socket");
  }

  void Serve(int fd) {
    std::array<char, kReadBytes> requests;
    const ssize_t bytes = recv(fd, requests.data(), requests.size(), 0);
    if (bytes <= 0) {
      close(fd);
      return;
    }
    replier_.Reply({requests.data(), static_cast<size_t>(bytes)}, replies_);
    send(fd, replies_.data(), replies_.size(), MSG_NOSIGNAL);
  }

  const int epoll_ = epoll_create1(0);
  Replier replier_;
  std::string replies_;
};

class UringServer {
 public:
  UringServer() {
    constexpr unsigned kFlags = IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN;
    Require(io_uring_queue_init(2 * kBuffers, &ring_, kFlags) == 0, "use io_uring");
    io_uring_buf_reg registration{};
    registration.ring_addr = reinterpret_cast<uint64_t>(free_buffers_.data());
    registration.ring_entries = kBuffers;
    Require(io_uring_register_buf_ring(&ring_, &registration, 0) == 0, "register buffers");
    for (unsigned id = 0; id < kBuffers; ++id) Recycle(id);
  }

  [[noreturn]] void Run(int listener) {
    io_uring_prep_multishot_accept(Request(listener), listener, nullptr, nullptr, 0);
    for (;;) {
      io_uring_submit_and_wait(&ring_, 1);
      std::array<io_uring_cqe*, kBuffers> done;
      const unsigned count = io_uring_peek_batch_cqe(&ring_, done.data(), done.size());
      for (const io_uring_cqe* entry : std::span(done).first(count)) {
        const auto fd = static_cast<int>(entry->user_data);
        if (fd != kSend) fd == listener ? Receive(entry->res) : Serve(fd, *entry);
      }
      io_uring_cq_advance(&ring_, count);
    }
  }

 private:
  static constexpr unsigned kBuffers = 256;
  static constexpr int kSend = -1;

  io_uring_sqe* Request(int tag) {
    io_uring_sqe* request = io_uring_get_sqe(&ring_);
    request->user_data = tag;
    return request;
  }

  void Recycle(unsigned id) {
    auto* ring = reinterpret_cast<io_uring_buf_ring*>(free_buffers_.data());
    io_uring_buf& entry = free_buffers_[ring->tail % kBuffers];
    entry.addr = reinterpret_cast<uint64_t>(&buffers_[id * kReadBytes]);
    entry.len = kReadBytes;
    entry.bid = id;
    io_uring_buf_ring_advance(ring, 1);
  }

  void Receive(int fd) {
    Require(fd >= 0, "accept");
    replies_.resize(std::max<size_t>(replies_.size(), fd + 1));
    io_uring_sqe* request = Request(fd);
    io_uring_prep_recv_multishot(request, fd, nullptr, 0, 0);
    request->flags |= IOSQE_BUFFER_SELECT;
  }

  void Serve(int fd, const io_uring_cqe& entry) {
    if (entry.res > 0) {
      const unsigned id = entry.flags >> IORING_CQE_BUFFER_SHIFT;
      std::string& replies = replies_[fd];
      replier_.Reply({&buffers_[id * kReadBytes], static_cast<size_t>(entry.res)}, replies);
      Recycle(id);
      io_uring_sqe* request = Request(kSend);
      io_uring_prep_send(request, fd, replies.data(), replies.size(), MSG_NOSIGNAL);
      request->flags |= IOSQE_CQE_SKIP_SUCCESS;
    } else if (entry.res != -ENOBUFS) {
      close(fd);
      return;
    }
    if ((entry.flags & IORING_CQE_F_MORE) == 0) Receive(fd);
  }

  alignas(4096) std::array<io_uring_buf, kBuffers> free_buffers_{};
  io_uring ring_{};
  std::vector<char> buffers_ = std::vector<char>(kBuffers * kReadBytes);
  std::deque<std::string> replies_;  // By descriptor.
  Replier replier_;
};

int Listen(uint16_t port) {
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  const int on = 1;
  setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  const sockaddr_in address{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}};
  Require(bind(fd, reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0 &&
              listen(fd, SOMAXCONN) == 0,
          "listen on that port");
  return fd;
}

}  // namespace
}  // namespace slabcached::bench

int main(int argc, char** argv) {
  namespace bench = slabcached::bench;
  const std::string_view backend = argc == 3 ? argv[1] : "";
  uint32_t port = 0;
  if ((backend != "epoll" && backend != "uring") || !absl::SimpleAtoi(argv[2], &port) ||
      port > UINT16_MAX) {
    std::fputs("usage: baseline epoll|uring PORT\n", stderr);
    return 2;
  }
  if (backend == "epoll") bench::EpollServer().Run(bench::Listen(port));
  bench::UringServer server;
  server.Run(bench::Listen(port));
}
