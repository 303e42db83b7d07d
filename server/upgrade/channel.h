// One end of the socket between the two processes. For one thread at a time.

#ifndef SLABCACHED_SERVER_UPGRADE_CHANNEL_H_
#define SLABCACHED_SERVER_UPGRADE_CHANNEL_H_

#include <chrono>
#include <cstddef>
#include <functional>
#include <span>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "server/net/sockets/descriptor.h"
#include "server/upgrade/wire.h"

namespace slabcached::upgrade {

// How long to wait. Waits end with kDeadlineExceeded, or with kCancelled once `give_up` says so.
struct Patience {
  using Clock = std::chrono::steady_clock;

  Clock::time_point until = Clock::time_point::max();
  std::function<bool()> give_up{};

  // Until poll(2) has one of these events for `fd`.
  absl::Status Await(int fd, short events) const;
};

// Errors are those of Patience, kAborted if the other end has closed, and kFailedPrecondition with
// the cause of its Failed.
class Channel {
 public:
  explicit Channel(net::Descriptor socket) : socket_(std::move(socket)) {}

  template <typename Message>
  absl::Status Send(Message message, const Patience& patience = {}) {
    return SendPacket(Encode(std::move(message)), patience);
  }

  template <typename Message>
  absl::StatusOr<Message> Receive(const Patience& patience = {}) {
    Packet packet;
    if (absl::Status status = ReceivePacket(packet, patience); !status.ok()) return status;
    if (Message message; Decode(packet, message)) return message;
    if (Failed failed; Decode(packet, failed)) return absl::FailedPreconditionError(failed.cause);
    return absl::InternalError("the other process has broken the protocol of upgrades");
  }

 private:
  absl::Status SendPacket(const Packet& packet, const Patience& patience);
  absl::Status ReceivePacket(Packet& packet, const Patience& patience);
  absl::Status Write(std::span<const std::byte> bytes, std::span<const int> fds,
                     const Patience& patience);
  absl::Status Read(std::span<std::byte> bytes, std::vector<int>& fds, const Patience& patience);

  net::Descriptor socket_;
};

// Two connected sockets.
absl::StatusOr<std::pair<net::Descriptor, net::Descriptor>> NewSocketPair();

}  // namespace slabcached::upgrade

#endif  // SLABCACHED_SERVER_UPGRADE_CHANNEL_H_
