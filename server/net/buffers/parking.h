// Where replies with pinned values wait between their connection's turns, within reach of a writer
// on any thread that needs the pages. Pins thus cost nothing until they are in someone's way, and
// no client can keep a page from a tenant by reading slowly.

#ifndef SLABCACHED_SERVER_NET_BUFFERS_PARKING_H_
#define SLABCACHED_SERVER_NET_BUFFERS_PARKING_H_

#include <cstddef>
#include <list>

#include "absl/base/thread_annotations.h"
#include "base/mutex.h"
#include "cache/pin_holders.h"
#include "server/net/buffers/buffer_budget.h"
#include "server/net/interface/reply_buffer.h"

namespace slabcached::net {

class ParkedReplies;

// Safe from any thread. Its lock is taken before a cache's stripes.
class Parking final : public cache::PinHolders {
 public:
  // Takes the replies that have waited longest. Their values are copied if their tenant's buffers
  // have room. Otherwise they are lost for kAtAnyCost, and passed over for kIfHarmless.
  bool ReleaseOne(Filter in_the_way, Need need) override;

 private:
  friend class ParkedReplies;

  base::Mutex mutex_;
  std::list<ParkedReplies*> waiting_ ABSL_GUARDED_BY(mutex_);
};

// One connection's stay, for its worker's thread. Until Withdraw or the destructor, the replies
// must stay alive and untouched.
class ParkedReplies {
 public:
  // A copy is charged to the tenant of `lease`, for as long as this object lives.
  ParkedReplies(Parking& parking, ReplyBuffer& replies, const BufferLease& lease);
  ParkedReplies(const ParkedReplies&) = delete;
  ParkedReplies& operator=(const ParkedReplies&) = delete;
  ~ParkedReplies() { Withdraw(); }

  // These two are as they were on arrival.
  size_t footprint() const { return footprint_; }
  size_t pinned_bytes() const { return pinned_bytes_; }
  bool still_pinned() const;
  // False if the replies were lost.
  bool Withdraw();

 private:
  friend class Parking;
  enum class State : uint8_t { kPinned, kWhole, kLost };

  // Tells Clang that the lock of `parking`, which must be this stay's, guards the fields below.
  void AssertLockedBy(const Parking& parking) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(parking.mutex_)
      ABSL_ASSERT_EXCLUSIVE_LOCK(parking_.mutex_);

  Parking& parking_;
  ReplyBuffer& replies_;
  const size_t footprint_;
  const size_t pinned_bytes_;
  BufferLease copy_ ABSL_GUARDED_BY(parking_.mutex_);
  State state_ ABSL_GUARDED_BY(parking_.mutex_) = State::kPinned;
  std::list<ParkedReplies*>::iterator place_ ABSL_GUARDED_BY(parking_.mutex_);
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_BUFFERS_PARKING_H_
