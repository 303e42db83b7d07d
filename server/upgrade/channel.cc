#include "server/upgrade/channel.h"

#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>

namespace slabcached::upgrade {
namespace {

// The kernel's limit is 253.
constexpr size_t kFdsInABatch = 250;
constexpr uint64_t kLargestPacket = uint64_t{1} << 36;

// The bytes follow, and then one more for each batch of descriptors.
struct Header {
  uint32_t type;
  uint32_t fds;
  uint64_t size;
};

struct alignas(cmsghdr) Ancillary {
  std::array<char, CMSG_SPACE(kFdsInABatch * sizeof(int))> bytes{};
};

absl::Status Closed() { return absl::AbortedError("the other process has ended"); }

}  // namespace

absl::Status Patience::Await(int fd, short events) const {
  constexpr int kMillisecondsBetweenLooks = 10;
  for (pollfd watched{fd, events, 0}; poll(&watched, 1, kMillisecondsBetweenLooks) <= 0;) {
    if (give_up && give_up()) return absl::CancelledError("the server is stopping");
    if (Clock::now() >= until) return absl::DeadlineExceededError("no answer came in time");
  }
  return absl::OkStatus();
}

absl::Status Channel::SendPacket(const Packet& packet, const Patience& patience) {
  const Header header{packet.type, static_cast<uint32_t>(packet.fds.size()), packet.bytes.size()};
  absl::Status status = Write(std::as_bytes(std::span(&header, 1)), {}, patience);
  if (status.ok()) status = Write(std::as_bytes(std::span(packet.bytes)), {}, patience);
  const std::byte carrier{};
  for (std::span<const int> left = packet.fds; status.ok() && !left.empty();) {
    const size_t count = std::min(left.size(), kFdsInABatch);
    status = Write({&carrier, 1}, left.first(count), patience);
    left = left.subspan(count);
  }
  return status;
}

absl::Status Channel::ReceivePacket(Packet& packet, const Patience& patience) {
  Header header{};
  absl::Status status = Read(std::as_writable_bytes(std::span(&header, 1)), packet.fds, patience);
  if (!status.ok() || header.type > Failed::kType || header.size > kLargestPacket) return status;
  packet.type = header.type;
  packet.bytes.resize(header.size);
  status = Read(std::as_writable_bytes(std::span(packet.bytes)), packet.fds, patience);
  for (std::byte carrier{}; status.ok() && packet.fds.size() < header.fds;) {
    status = Read({&carrier, 1}, packet.fds, patience);
  }
  return status;
}

absl::Status Channel::Write(std::span<const std::byte> bytes, std::span<const int> fds,
                            const Patience& patience) {
  while (!bytes.empty()) {
    iovec piece{const_cast<std::byte*>(bytes.data()), bytes.size()};
    msghdr message{};
    message.msg_iov = &piece;
    message.msg_iovlen = 1;
    Ancillary ancillary;
    if (!fds.empty()) {
      message.msg_control = ancillary.bytes.data();
      message.msg_controllen = CMSG_SPACE(fds.size_bytes());
      cmsghdr* const rights = CMSG_FIRSTHDR(&message);
      rights->cmsg_len = CMSG_LEN(fds.size_bytes());
      rights->cmsg_level = SOL_SOCKET;
      rights->cmsg_type = SCM_RIGHTS;
      std::memcpy(CMSG_DATA(rights), fds.data(), fds.size_bytes());
    }
    const ssize_t sent = sendmsg(socket_.get(), &message, MSG_DONTWAIT | MSG_NOSIGNAL);
    if (sent >= 0) {
      bytes = bytes.subspan(sent);
    } else if (errno == EPIPE || errno == ECONNRESET) {
      return Closed();
    } else if (errno != EAGAIN && errno != EINTR) {
      return net::SystemError("cannot write to the other process");
    } else if (absl::Status status = patience.Await(socket_.get(), POLLOUT); !status.ok()) {
      return status;
    }
  }
  return absl::OkStatus();
}

absl::Status Channel::Read(std::span<std::byte> bytes, std::vector<int>& fds,
                           const Patience& patience) {
  while (!bytes.empty()) {
    if (absl::Status status = patience.Await(socket_.get(), POLLIN); !status.ok()) return status;
    iovec piece{bytes.data(), bytes.size()};
    Ancillary ancillary;
    msghdr message{};
    message.msg_iov = &piece;
    message.msg_iovlen = 1;
    message.msg_control = ancillary.bytes.data();
    message.msg_controllen = ancillary.bytes.size();
    const ssize_t received = recvmsg(socket_.get(), &message, MSG_CMSG_CLOEXEC);
    if (received <= 0) return Closed();
    bytes = bytes.subspan(received);
    if ((message.msg_flags & MSG_CTRUNC) != 0) {
      return net::SystemError("cannot take the connections", EMFILE);
    }
    if (const cmsghdr* rights = CMSG_FIRSTHDR(&message)) {
      const size_t count = (rights->cmsg_len - CMSG_LEN(0)) / sizeof(int);
      fds.resize(fds.size() + count);
      std::memcpy(std::span(fds).last(count).data(), CMSG_DATA(rights), count * sizeof(int));
    }
  }
  return absl::OkStatus();
}

absl::StatusOr<std::pair<net::Descriptor, net::Descriptor>> NewSocketPair() {
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0) {
    return net::SystemError("cannot make a socket");
  }
  return std::pair(net::Descriptor(ends[0]), net::Descriptor(ends[1]));
}

}  // namespace slabcached::upgrade
