#ifndef SLABCACHED_SERVER_PROTOCOL_ACCOUNTS_SEATS_H_
#define SLABCACHED_SERVER_PROTOCOL_ACCOUNTS_SEATS_H_

#include <atomic>
#include <cstdint>
#include <memory>

namespace slabcached::protocol {

// Bounds how many connections are in some state at once. Safe from any thread.
class Seats {
 public:
  // Free again once it is dropped. It may outlive the Seats.
  using Seat = std::shared_ptr<void>;

  // Null if `limit` are taken.
  Seat TryTake(uint32_t limit) {
    Seat seat(taken_.get(), [taken = taken_](void*) { --*taken; });
    return ++*taken_ <= limit ? seat : nullptr;
  }

 private:
  const std::shared_ptr<std::atomic<uint32_t>> taken_ = std::make_shared<std::atomic<uint32_t>>(0);
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_ACCOUNTS_SEATS_H_
