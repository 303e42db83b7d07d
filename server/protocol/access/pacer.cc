#include "server/protocol/access/pacer.h"

#include <algorithm>

namespace slabcached::protocol {
namespace {

using std::chrono::nanoseconds;

constexpr nanoseconds kBurst = std::chrono::milliseconds(100);
// One booking takes at most this part of a second's requests, so that connections take turns.
constexpr uint64_t kBookingsPerSecond = 100;

}  // namespace

Pacer::~Pacer() {
  if (waiting_) throttle_->Refund(cost_);
}

nanoseconds Pacer::Wait(const Entry& entry, size_t run, const base::Clock& clock, Lane& lane) {
  if (credit_ == 0 || throttle_ != entry.throttle) {
    const uint64_t rate = entry.max_requests_per_second;
    if (throttle_ != entry.throttle) {
      if (waiting_) throttle_->Refund(cost_);
      throttle_ = entry.throttle;
    }
    credit_ = std::clamp<uint64_t>(rate / kBookingsPerSecond, 1, run);
    const nanoseconds now = clock.Monotonic();
    const nanoseconds cost(credit_ * uint64_t{std::nano::den} / rate);
    const nanoseconds wait = throttle_->Book(now, cost, kBurst);
    start_ = now + wait;
    waiting_ = wait > nanoseconds::zero();
    if (waiting_) {
      lane.throttled.Add();
      cost_ = cost;
      awaited_ = entry.account;
    }
    return wait;
  }
  if (!waiting_) return nanoseconds::zero();
  const nanoseconds wait = std::max(start_ - clock.Monotonic(), nanoseconds::zero());
  waiting_ = wait > nanoseconds::zero();
  return wait;
}

}  // namespace slabcached::protocol
