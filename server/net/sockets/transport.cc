#include "server/net/sockets/transport.h"

#include <linux/sockios.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>

namespace slabcached::net {
namespace {

// A short transfer means that the socket is exhausted, which saves the call that would fail.
Transport::Result Outcome(ssize_t moved, size_t offered, Transport::State exhausted) {
  using State = Transport::State;
  if (moved > 0) {
    const size_t bytes = moved;
    return {bytes, bytes == offered ? State::kReady : exhausted};
  }
  if (moved < 0 && errno == EINTR) return {0, State::kReady};
  return {0, moved < 0 && errno == EAGAIN ? exhausted : State::kEnded};
}

}  // namespace

Transport::Result PlainTransport::Read(std::span<char> into) {
  return Outcome(recv(fd_, into.data(), into.size(), 0), into.size(), State::kNeedsRead);
}

Transport::Result PlainTransport::Write(std::span<const std::string_view> pieces) {
  if (pieces.size() == 1) {
    return Outcome(send(fd_, pieces[0].data(), pieces[0].size(), MSG_NOSIGNAL), pieces[0].size(),
                   State::kNeedsWrite);
  }
  std::array<iovec, kMaxPieces> vectors;
  msghdr message{};
  message.msg_iov = vectors.data();
  size_t total = 0;
  for (const std::string_view piece : pieces) {
    vectors[message.msg_iovlen++] = {const_cast<char*>(piece.data()), piece.size()};
    total += piece.size();
  }
  return Outcome(sendmsg(fd_, &message, MSG_NOSIGNAL), total, State::kNeedsWrite);
}

void PlainTransport::Finish() { shutdown(fd_, SHUT_WR); }

size_t QueuedInput(int fd) {
  int bytes = 0;
  return ioctl(fd, SIOCINQ, &bytes) == 0 && bytes > 0 ? bytes : 0;
}

bool ReadQueuedInput(int fd, std::span<const std::span<char>> pieces) {
  std::array<iovec, Transport::kMaxPieces> vectors;
  while (!pieces.empty()) {
    msghdr message{};
    message.msg_iov = vectors.data();
    ssize_t total = 0;
    for (; !pieces.empty() && message.msg_iovlen < vectors.size(); pieces = pieces.subspan(1)) {
      vectors[message.msg_iovlen++] = {pieces.front().data(), pieces.front().size()};
      total += static_cast<ssize_t>(pieces.front().size());
    }
    if (recvmsg(fd, &message, MSG_WAITALL) != total) return false;
  }
  return true;
}

size_t QueuedOutput(int fd) {
  int bytes = 0;
  return ioctl(fd, SIOCOUTQ, &bytes) == 0 && bytes > 0 ? bytes : 0;
}

bool PeerHasClosed(int fd) {
  pollfd watched{fd, POLLRDHUP, 0};
  return poll(&watched, 1, 0) > 0;
}

bool HasUndeliveredOutput(int fd) {
  int family = AF_UNIX;
  socklen_t size = sizeof family;
  getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &family, &size);
  return family != AF_UNIX && QueuedOutput(fd) != 0;
}

}  // namespace slabcached::net
