#include "server/net/udp/exchange.h"

#include <sys/socket.h>

#include <array>
#include <cerrno>
#include <chrono>
#include <utility>

#include "server/net/interface/reply_buffer.h"

namespace slabcached::net {
namespace {

using std::chrono::milliseconds;

constexpr size_t kHeaderSize = 8;
// With the header, memcached's 1400 bytes.
constexpr size_t kPayloadSize = 1392;
constexpr size_t kLargestReply = size_t{2} << 20;
constexpr std::string_view kTooLarge = "SERVER_ERROR reply too large for UDP\r\n";
constexpr int kDatagramsInATurn = 32;
// By then a client has taken the silence for a miss.
constexpr milliseconds kPatience{1000};
// Nothing wakes an exchange, so one that waits for an unknown time tries again.
constexpr milliseconds kRetry{2};

}  // namespace

bool Exchange::IsRequest(std::string_view datagram) {
  return datagram.size() > kHeaderSize && datagram[4] == 0 && datagram[5] == 1;
}

Exchange::Exchange(std::string_view datagram, std::unique_ptr<Session> session, int socket,
                   const Address& peer, base::Counter& bytes_written, Time now)
    : request_(datagram),
      session_(std::move(session)),
      socket_(socket),
      peer_(peer),
      bytes_written_(bytes_written),
      deadline_(now + kPatience),
      consumed_(kHeaderSize) {}

Exchange::~Exchange() {
  if (waiting_) session_->OnAbandoned(std::string_view(request_).substr(consumed_));
}

std::optional<Time> Exchange::Advance(Time now) {
  heavy_ = false;
  std::optional<Time> next = complete_ ? std::nullopt : Run(now);
  complete_ = !next;
  if (complete_) next = Send(now);
  return next > deadline_ ? std::nullopt : next;
}

std::optional<Time> Exchange::Run(Time now) {
  ReplyBuffer out;
  const Progress progress = session_->Run(std::string_view(request_).substr(consumed_), out);
  consumed_ += progress.consumed;
  heavy_ = progress.heavy || progress.next == Progress::Next::kYield;
  if (reply_.size() + out.size() > kLargestReply) {
    reply_ = kTooLarge;
    waiting_ = false;
    return std::nullopt;
  }
  reply_ += out.TakeAll();
  waiting_ = progress.next == Progress::Next::kWait;
  if (waiting_) return now + (progress.delay.count() != 0 ? progress.delay : kRetry);
  // No more input will come, so a request that is cut short gets no reply.
  return progress.next == Progress::Next::kYield ? std::optional(now) : std::nullopt;
}

std::optional<Time> Exchange::Send(Time now) {
  const auto total = static_cast<uint16_t>((reply_.size() + kPayloadSize - 1) / kPayloadSize);
  std::array<char, kHeaderSize + kPayloadSize> datagram{request_[0], request_[1]};
  const auto put = [&datagram](size_t at, uint16_t number) {
    datagram[at] = static_cast<char>(number >> 8);
    datagram[at + 1] = static_cast<char>(number);
  };
  put(4, total);
  heavy_ |= total > 1;
  for (int turn = 0; sent_ < total; ++turn, ++sent_) {
    if (turn == kDatagramsInATurn) return now;
    put(2, sent_);
    const size_t size =
        kHeaderSize + reply_.copy(&datagram[kHeaderSize], kPayloadSize, sent_ * kPayloadSize);
    if (sendto(socket_, datagram.data(), size, MSG_NOSIGNAL, peer_.raw(), peer_.size) < 0) {
      return errno == EAGAIN || errno == ENOBUFS ? std::optional(now + kRetry) : std::nullopt;
    }
    bytes_written_.Add(size);
  }
  return std::nullopt;
}

}  // namespace slabcached::net
