// What one connection has sent for to its tenants' lower tiers; see tenants/lower_tier.h.
//
// Requests stay in the connection's input while they wait, and run in their order. So replies keep
// theirs, and so do the commands on one key. For the connection's worker thread alone.

#ifndef SLABCACHED_SERVER_PROTOCOL_COMMANDS_ERRANDS_H_
#define SLABCACHED_SERVER_PROTOCOL_COMMANDS_ERRANDS_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <vector>

#include "base/clock.h"
#include "server/protocol/access/pass.h"
#include "tenants/lower_tier.h"

namespace slabcached::protocol {

class Errands {
 public:
  enum class State : uint8_t {
    kReady,    // Run the request with fetched(), and then call Next.
    kWaiting,  // Ask again when woken, or after patience().
    kSending,  // The same, after SendAhead for the requests behind it, and Submit.
  };

  // Both must outlive it.
  Errands(const base::Clock& clock, const std::function<void()>& wake)
      : clock_(clock), wake_(wake) {}

  // If not, a connection that has no errands can run the request.
  static bool MayBeNeeded(cache::Caller caller, const Target& target, tenants::Need need);

  // Whether the item is known to be too large to fetch while its tenant has no room for buffers.
  static bool IsLarge(cache::Caller caller, const Target& target);

  // For the first request that has not run.
  State Prepare(cache::Caller caller, const Target& target, tenants::Need need);
  // False once the errands hold `most_bytes`, or are many.
  bool SendAhead(cache::Caller caller, const Target& target, tenants::Need need, size_t most_bytes);
  void Submit(cache::Caller caller);

  const cache::FetchedValue* fetched() const { return fetched_; }
  void Next();

  std::chrono::nanoseconds patience() const;
  bool empty() const { return first_ == sent_.size(); }
  size_t footprint() const { return footprint_; }

 private:
  struct Sent {
    std::shared_ptr<Account> account;  // Keeps the tier alive.
    tenants::LowerTier* tier;
    size_t level;
    uint64_t hash;
    size_t footprint;
    std::chrono::nanoseconds deadline;
    std::shared_ptr<tenants::Errand> errand;
  };

  bool Send(cache::Caller caller, const Target& target, tenants::Need need, size_t level);

  const base::Clock& clock_;
  const std::function<void()>& wake_;
  std::shared_ptr<tenants::ErrandGroup> group_;  // Until Submit.
  std::vector<Sent> sent_;
  size_t first_ = 0;  // Those before it have been delivered.
  size_t footprint_ = 0;
  // Of the first request: each tier is asked once.
  size_t level_ = 0;
  const cache::FetchedValue* fetched_ = nullptr;
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_COMMANDS_ERRANDS_H_
