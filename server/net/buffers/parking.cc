#include "server/net/buffers/parking.h"

#include "base/check.h"

namespace slabcached::net {

bool Parking::ReleaseOne(Filter in_the_way, Need need) {
  base::MutexLock lock(mutex_);
  for (ParkedReplies* const parked : waiting_) {
    parked->AssertLockedBy(*this);
    ReplyBuffer& replies = parked->replies_;
    if (!replies.HasPin(in_the_way)) continue;
    if (parked->copy_.HasRoom(replies.size())) {
      replies.Unpin();
      parked->copy_.Resize(replies.footprint() - parked->footprint_);
      parked->state_ = ParkedReplies::State::kWhole;
    } else if (need == Need::kAtAnyCost) {
      replies.Consume(replies.size());
      parked->state_ = ParkedReplies::State::kLost;
    } else {
      continue;
    }
    waiting_.erase(parked->place_);
    return true;
  }
  return false;
}

ParkedReplies::ParkedReplies(Parking& parking, ReplyBuffer& replies, const BufferLease& lease)
    : parking_(parking),
      replies_(replies),
      footprint_(replies.footprint()),
      pinned_bytes_(replies.pinned_bytes()),
      copy_(lease.Sibling()) {
  base::MutexLock lock(parking_.mutex_);
  place_ = parking_.waiting_.insert(parking_.waiting_.end(), this);
}

void ParkedReplies::AssertLockedBy(const Parking& parking) const {
  SLAB_CHECK(&parking == &parking_);
}

bool ParkedReplies::still_pinned() const {
  base::MutexLock lock(parking_.mutex_);
  return state_ == State::kPinned;
}

bool ParkedReplies::Withdraw() {
  base::MutexLock lock(parking_.mutex_);
  if (state_ == State::kPinned) {
    parking_.waiting_.erase(place_);
    state_ = State::kWhole;
  }
  return state_ == State::kWhole;
}

}  // namespace slabcached::net
