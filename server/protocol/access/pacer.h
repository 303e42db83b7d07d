#ifndef SLABCACHED_SERVER_PROTOCOL_ACCESS_PACER_H_
#define SLABCACHED_SERVER_PROTOCOL_ACCESS_PACER_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>

#include "base/clock.h"
#include "server/protocol/access/directory.h"
#include "server/protocol/accounts/account.h"

namespace slabcached::protocol {

// Holds one connection to its tenants' max_requests_per_second. Requests are booked with the
// tenant's throttle some at a time, and the connection waits until their turn has come.
class Pacer {
 public:
  Pacer() = default;
  Pacer(const Pacer&) = delete;
  Pacer& operator=(const Pacer&) = delete;
  // Gives back a booking that it is still waiting for. Otherwise clients that time out and connect
  // again would push the tenant's queue further out, without end.
  ~Pacer();

  // How long the next request, which is for `entry`, has to wait. `run` requests in a row are known
  // to be for it. Only for an entry with a limit. A new wait is counted in `lane`.
  std::chrono::nanoseconds Wait(const Entry& entry, size_t run, const base::Clock& clock,
                                Lane& lane);
  // The request has been run.
  void Spend() { --credit_; }
  // The account whose rate it last waited for, if that is still there.
  std::shared_ptr<Account> awaited() const { return awaited_.lock(); }

 private:
  std::shared_ptr<Throttle> throttle_;  // Where the credit was booked.
  uint32_t credit_ = 0;
  bool waiting_ = false;
  std::chrono::nanoseconds start_{};
  // Of the last booking that had to wait.
  std::chrono::nanoseconds cost_{};
  std::weak_ptr<Account> awaited_;
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_ACCESS_PACER_H_
