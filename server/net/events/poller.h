// What a worker needs from the kernel, over epoll or io_uring.
//
// Both tell a handler when it can read or write for itself. io_uring also has two short cuts for
// small requests, which cost no system call of their own: it delivers bytes, and it sends them.
// A Poller belongs to the thread that made it.

#ifndef SLABCACHED_SERVER_NET_EVENTS_POLLER_H_
#define SLABCACHED_SERVER_NET_EVENTS_POLLER_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>

#include "absl/status/statusor.h"

namespace slabcached::net {

// A read of this much marks a bulk transfer, which the short cuts do not suit.
inline constexpr size_t kBulkRead = size_t{8} << 10;

// The owner of a descriptor. It is called only from Poller::Dispatch.
class Handler {
 public:
  explicit Handler(int fd) : fd_(fd) {}
  Handler(const Handler&) = delete;
  Handler& operator=(const Handler&) = delete;
  virtual ~Handler() = default;

  int fd() const { return fd_; }

  // The handler may read, and is not told again before it has read all there is and asked anew.
  // After `hung_up` it must read on to the end: a short read does not show that it is there.
  virtual void OnReadable(bool hung_up) = 0;
  virtual void OnWritable() {}
  // `bytes` is valid only during the call.
  virtual void OnBytes(std::string_view /*bytes*/) {}
  // The outcome of QueueSend: fewer than were queued if the socket is full or broken.
  virtual void OnSent(size_t /*bytes*/) {}

  // The poller's own note.
  uint32_t poller_slot = 0;

 private:
  const int fd_;
};

class Poller {
 public:
  // What a handler asks to hear of. Calls that are under way may still come after a change.
  enum class Input : uint8_t {
    kNone,
    kReadiness,  // OnReadable.
    kBytes,      // OnBytes where the poller can, else OnReadable.
  };

  virtual ~Poller() = default;
  virtual std::string_view name() const = 0;

  // Returns false if the kernel has no room for it.
  virtual bool Add(Handler& handler) = 0;
  // Call it just before closing the socket. The handler must last until Dispatch returns.
  virtual void Remove(Handler& handler) = 0;
  // The same for a socket that lives on in another process. It must not be receiving.
  virtual void Release(Handler& handler) { Remove(handler); }
  // Whether bytes may still be taken from the socket for OnBytes.
  virtual bool IsReceiving(const Handler& /*handler*/) const { return false; }
  // OnReadable puts this back to kNone, where it must stay until the handler has read everything.
  virtual void SetInput(Handler& handler, Input input) = 0;
  // Asks for one OnWritable.
  virtual void AwaitWritable(Handler& handler) = 0;
  // Sends at the start of the next Wait, unless it returns false. `bytes` must last until OnSent or
  // Remove. OnSent comes first in the next Dispatch, but a full success does not end the Wait.
  virtual bool QueueSend(Handler& handler, std::string_view bytes) = 0;
  // Starts the queued sends now.
  virtual void Flush() = 0;

  // Sleeps until there is something to dispatch, or for about `timeout`.
  virtual void Wait(std::optional<std::chrono::nanoseconds> timeout) = 0;
  virtual void Dispatch() = 0;
};

absl::StatusOr<std::unique_ptr<Poller>> NewEpollPoller();
// Fails on kernels before 6.1, and where io_uring is forbidden.
absl::StatusOr<std::unique_ptr<Poller>> NewUringPoller();

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_EVENTS_POLLER_H_
