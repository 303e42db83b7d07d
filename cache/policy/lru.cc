#include "cache/policy/lru.h"

#include <algorithm>
#include <bit>

namespace slabcached::cache {

namespace {

// Items that were used often, and have the benefit of the doubt, last this many times as long as in
// a plain LRU: as in memcached, which also lets no flood push them out within a few seconds.
constexpr float kFavouredHorizon = 3;
constexpr float kFavouredHorizonInAFlood = 32;
// Horizons hold only to about a tenth. The doubt goes to items that are kept, and most to those
// that have not been read yet.
constexpr float kKeptHorizon = 1.15;
constexpr float kFreshHorizon = 1.25;
// A pipeline that never ends is owed no more than a plain LRU would give it.
constexpr float kMostShielded = 0.5;
// For items that are too few to cost much.
constexpr float kHorizonOfAFew = 32;
constexpr uint32_t kFewSeconds = 4;
// For kept items in a class that stubs have made busy, in multiples of the stubs' horizon.
constexpr float kHorizonAmongStubs = 4;
constexpr size_t kMostKeptForAStub = 4;
// How long one eviction goes on moving used items, before it settles for a fair victim or for any.
constexpr size_t kMovesForBestVictim = 256;
constexpr size_t kMovesForFairVictim = 4096;

float Since(uint64_t then, uint64_t now) {
  return static_cast<float>(static_cast<int64_t>(now - then));
}

}  // namespace

Place QueueFor(const Arrival& arrival, LruPolicy policy, Tick now) {
  if (!policy.segmented) return Place::kPlain;
  const Place earned = arrival.earned.value_or(Place::kHot);
  if (IsTop(earned) || earned == Place::kReused || earned == Place::kReadOnce) {
    if (!arrival.replaceable) return Place::kWarm;
    return IsTop(earned) ? Place::kPopular : Place::kReused;
  }
  if (arrival.replaceable) return Place::kNewOnTrial;
  const bool brief =
      arrival.expiry != kNever && RemainingSeconds(arrival.expiry, now) < policy.temporary_ttl;
  return brief ? Place::kTemp : Place::kHot;
}

// Nothing is known of what could be replaced, so all of it is kept.
Place QueueForRestored(const ItemInfo& info, LruPolicy policy) {
  constexpr std::array<Place, kSegments> kQueueOf = {Place::kTemp, Place::kHot, Place::kWarm,
                                                     Place::kReadOnce};
  if (info.stub) return Place::kStub;
  return policy.segmented ? kQueueOf[static_cast<size_t>(info.segment)] : Place::kPlain;
}

uint32_t MarksForRestored(const ItemInfo& info) {
  const bool fresh = info.segment == Segment::kTemp || info.segment == Segment::kHot;
  if (info.active) return fresh ? kMarksForHold : Item::kActive;
  return fresh && info.fetched ? Item::kActive : 0;
}

void SegmentedLru::PushHead(Ref ref, Place queue, LruPolicy policy) {
  queues_.Insert(ref, queue, 0);
  // Two at a time, so that it follows a class that shrinks.
  for (int i = 0; i < 2 && size(Place::kNewOnTrial) * 100 > size() * policy.hot_percent; ++i) {
    const Ref oldest = tail(Place::kNewOnTrial);
    const uint64_t age = pool_.clock().now() - queues_.timeline(Place::kNewOnTrial).tail_time();
    queues_.Detach(oldest);
    queues_.Insert(oldest, Place::kTrial, age, Item::kUseMarks);
    ++events_[ClassEvent::kMovedToCold];
  }
}

void SegmentedLru::Remove(Ref ref) {
  queues_.Detach(ref);
  pool_.At(ref).MoveTo(Place::kLoose);
}

void SegmentedLru::Requeue(Ref ref, Place queue) {
  queues_.Detach(ref);
  queues_.Insert(ref, queue, 0, Item::kUseMarks);
}

void SegmentedLru::Adopt(Ref ref, Place queue, Tick now) {
  queues_.Insert(ref, queue, pool_.clock().WrittenSince(pool_.At(ref).idle_seconds(now), now));
}

float SegmentedLru::Horizon(Place queue, const LruTerms& terms) const {
  if (queue == Place::kStub) return terms.stub_horizon;
  const size_t all = size();
  float horizon = horizons_[queue == Place::kNewOnTrial ? Place::kTrial : queue].horizon;
  if (IsFresh(queue)) horizon = std::max(horizon, kFreshHorizon);
  if (!OnTrial(queue) && horizon >= 1) horizon = std::max(horizon, kKeptHorizon);
  // Locks and counters have the size of stubs, and would otherwise all go before the first of
  // those.
  if (size(Place::kStub) != 0 && !OnTrial(queue) &&
      kept() <= kMostKeptForAStub * size(Place::kStub) &&
      kept() * pool_.ChunkSizeOf(tail(queue)) <=
          LargestFloorBytes(pool_.total_pages() * pool_.page_size())) {
    return std::max(terms.stub_horizon * kHorizonAmongStubs, kHorizonOfAFew);
  }
  if (queue == Place::kGuest) return kHorizonOfAFew;
  // A few locks among a busy class's refills would have a class to themselves if their size
  // differed.
  if (!OnTrial(queue) && kept() * 100 < all * terms.policy.hot_percent)
    return std::max(horizon, kHorizonOfAFew);

  const size_t top = size(Place::kWarm) + size(Place::kPopular);
  if (IsTop(queue) && horizon >= 1 &&
      static_cast<float>(top) <= static_cast<float>(all) * horizons_.favoured_share) {
    return std::max(horizon, pool_.At(tail(queue)).idle_seconds(terms.now) < kFewSeconds
                                 ? kFavouredHorizonInAFlood
                                 : kFavouredHorizon);
  }
  if (IsEntry(queue) && (top + size(Place::kReused)) * 100 > all * terms.policy.warm_percent) {
    horizon =
        std::max({horizon, horizons_[Place::kWarm].horizon, horizons_[Place::kPopular].horizon});
  }
  if (horizon < 1 && OnTrial(queue))
    horizon = std::max(horizon, std::min(terms.shield / terms.lru_horizon, 1.0F));
  return horizon;
}

float SegmentedLru::TailOverdue(Place queue, const LruTerms& terms) const {
  // The one lets horizons decide between items of no age.
  const float age = 1 + Since(queues_.timeline(queue).tail_time(), pool_.clock().now());
  return age / (Horizon(queue, terms) * terms.lru_horizon);
}

bool SegmentedLru::Shielded(Place queue, const LruTerms& terms) const {
  return IsEntry(queue) && Since(queues_.timeline(queue).tail_time(), pool_.clock().now()) <
                               std::min(terms.shield, terms.lru_horizon * kMostShielded);
}

SegmentedLru::Victim SegmentedLru::MostOverdue(const LruTerms& terms, uint32_t among) const {
  Victim most;
  for (; among != 0; among &= among - 1) {
    const auto queue = static_cast<Place>(std::countr_zero(among));
    const float overdue = TailOverdue(queue, terms);
    if (most.ref == kNoRef || overdue > most.overdue) most = {tail(queue), overdue};
  }
  return most;
}

bool SegmentedLru::WasUsed(Ref ref, Tick now) const {
  const Item& item = pool_.At(ref);
  return (item.marks() & Item::kUseMarks) != 0 && item.expiry() > now;
}

bool SegmentedLru::Shelters(Ref ref, Tick now) const {
  if (packed_ == 0 || size() - size(Place::kStub) - packed_ > shelter_) return false;
  const Item& item = pool_.At(ref);
  return !item.packed() && MayBeGuest(item.place()) && item.place() != Place::kGuest &&
         item.expiry() > now;
}

void SegmentedLru::MoveOn(Ref ref, const LruTerms& terms) {
  const Item& item = pool_.At(ref);
  const uint32_t marks = item.marks();
  const Place from = item.place();
  const Place to =
      terms.policy.segmented || from == Place::kStub ? NextQueue(from, marks) : Place::kPlain;
  ++events_[SegmentOf(to) == SegmentOf(from)  ? ClassEvent::kMovedWithinSegment
            : SegmentOf(to) == Segment::kWarm ? ClassEvent::kMovedToWarm
                                              : ClassEvent::kMovedToCold];
  // The item knows the second of its last use, which may be long or short on the pool's clock.
  const uint32_t idle_seconds = item.idle_seconds(terms.now);
  const uint64_t least = pool_.clock().WrittenSince(idle_seconds, terms.now);
  const uint64_t most = pool_.clock().WrittenSince(idle_seconds + 1, terms.now);
  const auto typical = static_cast<uint64_t>(horizons_[to].head_start * terms.lru_horizon);
  queues_.Detach(ref);
  queues_.Insert(ref, to, std::max(std::min(typical, most), least), Item::kUseMarks);
}

SegmentedLru::Victim SegmentedLru::Step(const LruTerms& terms) {
  const Victim victim = MostOverdue(terms, queues_.occupied());
  if (victim.ref == kNoRef) return victim;
  if (WasUsed(victim.ref, terms.now)) {
    MoveOn(victim.ref, terms);
  } else if (Shelters(victim.ref, terms.now)) {
    Requeue(victim.ref, Place::kGuest);
  } else {
    return victim;
  }
  return {kNoRef, victim.overdue};
}

SegmentedLru::Victim SegmentedLru::Coldest(const LruTerms& terms) {
  if (size() == 0) return {};
  for (size_t moves = 1; moves < kMovesForFairVictim; ++moves) {
    const Victim victim = Step(terms);
    if (victim.ref != kNoRef) return victim;
    if (moves % kMovesForBestVictim != 0) continue;
    uint32_t unused = 0;
    for (size_t queue = 0; queue < kQueues; ++queue) {
      const Ref ref = tail(static_cast<Place>(queue));
      if (ref != kNoRef && !WasUsed(ref, terms.now)) unused |= 1U << queue;
    }
    const Victim fair = MostOverdue(terms, unused);
    if (fair.ref != kNoRef && fair.overdue >= std::min(victim.overdue, 1.0F) / 2) return fair;
  }
  return MostOverdue(terms, queues_.occupied());
}

float SegmentedLru::OverdueAt(const LruTerms& terms, float share) const {
  const float coldest = MostOverdue(terms, queues_.occupied()).overdue;
  float warmest = coldest;
  for (uint32_t left = queues_.occupied(); left != 0; left &= left - 1) {
    const auto queue = static_cast<Place>(std::countr_zero(left));
    const float age = Since(queues_.timeline(queue).head_time(), pool_.clock().now());
    const float horizon = std::max(Horizon(queue, terms), 1.0F);
    warmest = std::min(warmest, age / (horizon * terms.lru_horizon));
  }
  // A class that a plain LRU would hold anything of is still in use.
  if (share >= 1) return warmest < 1 ? 0 : warmest;
  return coldest - (coldest - warmest) * share;
}

}  // namespace slabcached::cache
