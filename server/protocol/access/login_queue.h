// Spaces out the attempts of one host under one name, after a few have failed. They take their
// turns in order, right ones too: otherwise a quick answer would give a guess away. Only a failure
// delays the next in line, so a queue of right ones is gone at once. Safe from any thread.

#ifndef SLABCACHED_SERVER_PROTOCOL_ACCESS_LOGIN_QUEUE_H_
#define SLABCACHED_SERVER_PROTOCOL_ACCESS_LOGIN_QUEUE_H_

#include <array>
#include <chrono>
#include <cstddef>
#include <functional>
#include <list>
#include <map>
#include <optional>
#include <string_view>

#include "base/mutex.h"
#include "server/protocol/accounts/throttle.h"

namespace slabcached::protocol {

class LoginQueue {
 public:
  using Duration = std::chrono::nanoseconds;

  // One attempt's place, given up on destruction.
  class Ticket {
   public:
    // `queue` and `wake`, which is called when the ticket's turn may have come, must outlive it.
    Ticket(LoginQueue& queue, std::string_view peer_address, std::string_view name,
           const std::function<void()>& wake);
    Ticket(const Ticket&) = delete;
    Ticket& operator=(const Ticket&) = delete;
    ~Ticket();

    // Returns 0 if it is this attempt's turn, and then counts it as `failed` or not. Otherwise it
    // waits in line, and must ask again after the time returned, or when woken.
    Duration TakeTurn(Duration now, bool failed);
    // Takes back a failure that was counted in advance, and wakes the attempt that waits for it.
    void Refund();

   private:
    friend class LoginQueue;

    LoginQueue& queue_;
    const size_t line_;
    const std::function<void()>& wake_;
    // Under the queue's lock.
    std::optional<std::list<Ticket*>::iterator> place_;
    Duration last_asked_{};
  };

 private:
  // A few pairs of host and name share each line, which bounds the memory.
  static constexpr size_t kLines = 4096;

  Duration TakeTurn(Ticket& ticket, Duration now, bool failed) ABSL_LOCKS_EXCLUDED(mutex_);
  void Remove(Ticket& ticket) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Null if nobody waits.
  Ticket* Front(size_t line) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  std::array<Throttle, kLines> throttles_;
  base::Mutex mutex_;
  // By line. None is empty.
  std::map<size_t, std::list<Ticket*>> waiting_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_ACCESS_LOGIN_QUEUE_H_
