// An item's life, from entry to eviction.
//
// THE RULE. Each queue has a horizon: how long it keeps an item that goes unused. An item is as
// *overdue* as its age divided by that horizon, and the most overdue item is evicted. With equal
// horizons this is one plain LRU, and that is where every queue starts. The rebalancer departs
// from it only as far as it has evidence; see tenants/planning/horizon_plan.h.
//
// Every command that finds or changes an item is a use. A use only marks the item, which moves on
// when it reaches its queue's tail, to the place that the time of that use has earned. Items climb
// one of two ladders:
//
//   kept:      kHot or kTemp --read once--> kReadOnce --used again--> kWarm
//                            \-------------used twice--------------/
//   on trial:  kNewOnTrial --> kTrial --read--> kReused --read again--> kPopular
//
// What clients could not get back is kept: it is never cut short to win hits for data that they
// can. Only a write of a kind that has proved to be replaceable goes on trial (see Families), and
// any other write, a touch or a failing add brings the key back to the kept ladder. An evicted key
// that is missed and stored again enters a step above where it left. Reads that closely follow a
// refill say little about later ones, so those in kNewOnTrial, a small share of the class, earn
// nothing.
//
// Three queues stand apart. kGuest has the few items that borrow a chunk of a larger class, and
// lasts as a small class of their own would. So do a few kept items whose class has filled up with
// packed ones. kPlain is the only queue of an LRU that is not segmented. kStub has the items whose
// values are on flash, with a horizon that cache/engine/spiller.cc sets.

#ifndef SLABCACHED_CACHE_POLICY_LRU_H_
#define SLABCACHED_CACHE_POLICY_LRU_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "cache/memory/item.h"
#include "cache/memory/page_pool.h"
#include "cache/policy/ages.h"
#include "cache/policy/queues.h"
#include "cache/stats.h"

namespace slabcached::cache {

// The part of Tuning that requests read, small enough to load atomically.
struct alignas(8) LruPolicy {
  uint32_t temporary_ttl = 0;
  uint8_t hot_percent = 0;
  uint8_t warm_percent = 0;
  bool segmented = true;
};

// What eviction goes by at one moment.
struct LruTerms {
  LruPolicy policy;
  Tick now = 0;
  float lru_horizon = 1;  // The Age at which a plain LRU would evict.
  float shield = 0;       // The Age that items on trial need to outlast their own pipelines.
  float stub_horizon = 1;
};

constexpr bool OnTrial(Place queue) {
  return queue == Place::kNewOnTrial || queue == Place::kTrial || queue == Place::kReused ||
         queue == Place::kPopular;
}
constexpr bool IsFresh(Place queue) { return queue == Place::kHot || queue == Place::kTemp; }
constexpr bool IsEntry(Place queue) {
  return IsFresh(queue) || queue == Place::kNewOnTrial || queue == Place::kTrial;
}
constexpr bool MayBeGuest(Place queue) { return !OnTrial(queue) && queue < Place::kPlain; }
constexpr bool IsTop(Place queue) { return queue == Place::kWarm || queue == Place::kPopular; }

// The marks that an item earns by being found.
constexpr uint32_t MarksForUse(uint32_t marks) {
  return Item::kActive | ((marks & Item::kActive) != 0 ? Item::kVeryActive : 0);
}
// A touch or a failing add says that the item is still wanted, whether or not it is ever read.
inline constexpr uint32_t kMarksForHold = Item::kActive | Item::kVeryActive;

// Where an item with these marks goes from the tail of `queue`.
constexpr Place NextQueue(Place queue, uint32_t marks) {
  if (queue == Place::kNewOnTrial) return Place::kTrial;
  if (queue == Place::kReadOnce) return (marks & Item::kUseMarks) != 0 ? Place::kWarm : queue;
  if ((marks & Item::kActive) == 0) return queue;
  if (IsFresh(queue)) {
    return (marks & Item::kUseMarks) == Item::kActive ? Place::kReadOnce : Place::kWarm;
  }
  return queue == Place::kTrial    ? Place::kReused
         : queue == Place::kReused ? Place::kPopular
                                   : queue;
}

// What decides where a written item goes.
struct Arrival {
  // Where the key had got to, if it has an item or has come back for one.
  std::optional<Place> earned{};
  bool replaceable = false;
  Tick expiry = kNever;
};
Place QueueFor(const Arrival& arrival, LruPolicy policy, Tick now);

// The four segments that users see, and the way back for an item that is restored.
constexpr Segment SegmentOf(Place queue) {
  constexpr std::array<Segment, kQueues> kSegmentOf = {
      Segment::kCold, Segment::kCold, Segment::kHot, Segment::kTemp, Segment::kHot, Segment::kWarm,
      Segment::kWarm, Segment::kWarm, Segment::kHot, Segment::kCold, Segment::kCold};
  return kSegmentOf[std::min(static_cast<size_t>(queue), kQueues - 1)];
}
// Whether an item counts as ACTIVE: one read of a new item does not.
constexpr bool IsActive(Place queue, uint32_t marks) {
  return (marks & (IsFresh(queue) ? Item::kVeryActive : Item::kActive)) != 0;
}
Place QueueForRestored(const ItemInfo& info, LruPolicy policy);
uint32_t MarksForRestored(const ItemInfo& info);

// One slab class's items in the order of their eviction. Not thread-safe.
class SegmentedLru {
 public:
  struct Victim {
    Ref ref = kNoRef;
    float overdue = 0;
  };

  SegmentedLru(const PagePool& pool, Counts<ClassEvent>& events)
      : pool_(pool), events_(events), queues_(pool) {}

  void PushHead(Ref ref, Place queue, LruPolicy policy);
  // For an item that has been in another class.
  void Adopt(Ref ref, Place queue, Tick now);
  void PushTail(Ref ref, Place queue) { queues_.PushTail(ref, queue); }
  // Leaves the item loose.
  void Remove(Ref ref);
  // Moves an item to the head of a queue, which uses up its marks of use.
  void Requeue(Ref ref, Place queue);
  // Puts the loose `copy` in the place of `ref`.
  void Replace(Ref ref, Ref copy) { queues_.Replace(ref, copy); }

  // The item to evict next, if there is any.
  Victim Coldest(const LruTerms& terms);
  // One step of that: the most overdue tail. If that has been used, it is moved on instead, and
  // only its `overdue` is returned.
  Victim Step(const LruTerms& terms);
  // About how overdue the items are that lie this share of the class from its cold end. Not for
  // an empty one.
  float OverdueAt(const LruTerms& terms, float share) const;

  // Whether the tail of the queue may have been stored by a pipeline that is still running.
  bool Shielded(Place queue, const LruTerms& terms) const;

  void SetHorizons(const Horizons& horizons) { horizons_ = horizons; }

  void CountPacked(int change) { packed_ += change; }
  // While it has no more plain items than this, those that are kept outlast the packed ones.
  void SetShelter(size_t items) { shelter_ = items; }

  size_t size() const { return queues_.size(); }
  size_t packed() const { return packed_; }
  size_t size(Place queue) const { return queues_.size(queue); }
  size_t kept() const {
    return size() - size(Place::kNewOnTrial) - size(Place::kTrial) - size(Place::kReused) -
           size(Place::kPopular) - size(Place::kStub);
  }
  Ref head(Place queue) const { return queues_.head(queue); }
  Ref tail(Place queue) const { return queues_.tail(queue); }

  void CheckInvariants() const { queues_.CheckInvariants(); }

 private:
  // In multiples of a plain LRU's.
  float Horizon(Place queue, const LruTerms& terms) const;
  float TailOverdue(Place queue, const LruTerms& terms) const;
  Victim MostOverdue(const LruTerms& terms, uint32_t among) const;
  bool WasUsed(Ref ref, Tick now) const;
  bool Shelters(Ref ref, Tick now) const;
  void MoveOn(Ref ref, const LruTerms& terms);

  const PagePool& pool_;
  Counts<ClassEvent>& events_;
  Queues queues_;
  Horizons horizons_;
  size_t packed_ = 0;
  size_t shelter_ = 0;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_POLICY_LRU_H_
