#include "cache/policy/lru.h"

#include <algorithm>

#include "base/check.h"

namespace slabcached::cache {

namespace {

// TEMP gives way first once it has this much of a class that must evict.
constexpr double kTempShare = 0.2;
constexpr double kLeastWarmShare = 0.2;
// COLD always has room for the edge.
constexpr int kLeastColdPercent = 8;
// Bounds the time for which one eviction holds the lock when most items are active.
constexpr size_t kMostMovesPerEviction = 256;

}  // namespace

void SegmentedLru::Attach(List& list, Ref ref, Item& item, Ref prev, Ref next) {
  item.prev = prev;
  item.next = next;
  (prev == kNoRef ? list.head : pool_.At(prev).next) = ref;
  (next == kNoRef ? list.tail : pool_.At(next).prev) = ref;
  ++list.size;
}

void SegmentedLru::Detach(Item& item) {
  List& list = Queue(item.place());
  (item.next == kNoRef ? list.tail : pool_.At(item.next).prev) = item.prev;
  if (item.prev == kNoRef) {
    list.head = item.next;
  } else {
    Item& before = pool_.At(item.prev);
    before.next = item.next;
    // Tails are taken one after another.
    if (item.next == kNoRef) pool_.Prefetch(before.prev, 1);
  }
  --list.size;
}

void SegmentedLru::PushHead(Ref ref, Place queue) {
  Item& item = pool_.At(ref);
  item.MoveTo(queue);
  Attach(Queue(queue), ref, item, kNoRef, Queue(queue).head);
  ++size_;
}

void SegmentedLru::PushTail(Ref ref, Place queue) {
  Item& item = pool_.At(ref);
  item.MoveTo(queue);
  Attach(Queue(queue), ref, item, Queue(queue).tail, kNoRef);
  ++size_;
}

void SegmentedLru::Remove(Ref ref) {
  Item& item = pool_.At(ref);
  Detach(item);
  item.MoveTo(Place::kLoose);
  --size_;
}

void SegmentedLru::Requeue(Ref ref, Place queue) {
  Item& item = pool_.At(ref);
  Detach(item);
  const bool keeps_active = queue == Place::kWarm && (item.marks() & Item::kVeryActive) != 0;
  item.MoveTo(queue, (keeps_active ? 0 : Item::kActive) | Item::kVeryActive | Item::kRewritten);
  Attach(Queue(queue), ref, item, kNoRef, Queue(queue).head);
}

void SegmentedLru::Replace(Ref ref, Ref copy) {
  Item& item = pool_.At(ref);
  List& list = Queue(item.place());
  --list.size;
  pool_.At(copy).MoveTo(item.place());
  Attach(list, copy, pool_.At(copy), item.prev, item.next);
  item.MoveTo(Place::kLoose);
}

bool SegmentedLru::Rescue(LruPolicy policy, Place from) {
  const Ref ref = tail(from);
  const uint32_t marks = pool_.At(ref).marks();
  if (!policy.segmented) return false;
  if (from == Place::kHot && OverShare(Place::kWarm, WarmShare(policy) / 2)) return false;
  if ((marks & Item::kActive) != 0) {
    ++events_[from == Place::kWarm ? ClassEvent::kMovedWithinSegment : ClassEvent::kMovedToWarm];
    Requeue(ref, Place::kWarm);
    return true;
  }
  // An item that was overwritten in place gets the time that a new one would have had.
  if ((marks & Item::kRewritten) != 0 && from != Place::kHot && from != Place::kWarm) {
    Requeue(ref, from == Place::kTemp ? Place::kTemp : Place::kHot);
    return true;
  }
  return false;
}

void SegmentedLru::Age(LruPolicy policy, Place from, Place to) {
  if (Rescue(policy, from)) return;
  if (from < Place::kCold) ++events_[ClassEvent::kMovedToCold];
  Requeue(tail(from), to);
}

size_t SegmentedLru::Balance(LruPolicy policy, size_t steps) {
  const double hot_share = policy.segmented ? policy.hot_percent * 0.01 : 0;
  const double warm_share = WarmShare(policy);
  size_t done = 0;
  for (; done < steps; ++done) {
    if (OverShare(Place::kHot, hot_share)) {
      Age(policy, Place::kHot, Place::kCold);
    } else if (OverShare(Place::kWarm, warm_share)) {
      Age(policy, Place::kWarm, Place::kCold);
    } else {
      break;
    }
  }
  return done;
}

double SegmentedLru::MostWarmShare(LruPolicy policy) {
  const int room = std::max(100 - kLeastColdPercent - policy.hot_percent, 0);
  return policy.segmented ? std::min<int>(policy.warm_percent, room) * 0.01 : 0;
}

void SegmentedLru::NoteReturn(LruPolicy policy, bool was_warm) {
  ++events_[ClassEvent::kGhostAdmitted];
  // A return counts for more, the rarer its kind is among the ghosts.
  const double kind = std::max(was_warm ? warm_ghosts_ : 1 - warm_ghosts_, 0.01);
  const double step = std::max((1 - kind) / kind, 1.0) / (size_ + 1.0);
  warm_share_ = std::clamp(WarmShare(policy) + (was_warm ? step : -step), kLeastWarmShare, 1.0);
}

size_t SegmentedLru::edge_target() const {
  // Long enough to count hits on, and short enough to stand for the margin.
  constexpr size_t kAmple = 16384;
  const size_t target = std::min(size_ / 16, std::max(kAmple, size_ / 256));
  return std::max<size_t>(target, std::min<size_t>(size_, 1));
}

bool SegmentedLru::SomeWereRead() const {
  constexpr int kSamples = 8;
  if (size(Place::kWarm) != 0) return true;
  for (const List& list : queues_) {
    Ref ref = list.tail;
    for (int i = 0; i < kSamples && ref != kNoRef; ++i, ref = pool_.At(ref).prev) {
      if ((pool_.At(ref).marks() & Item::kFetched) != 0) return true;
    }
  }
  return false;
}

Place SegmentedLru::NextToAge(LruPolicy policy) const {
  if (OverShare(Place::kWarm, WarmShare(policy))) return Place::kWarm;
  if (OverShare(Place::kTemp, kTempShare)) return Place::kTemp;
  for (const Place queue : {Place::kCold, Place::kHot, Place::kTemp, Place::kWarm}) {
    if (size(queue) != 0) return queue;
  }
  return Place::kEdge;
}

bool SegmentedLru::FillEdge(LruPolicy policy, size_t steps) {
  const size_t target = edge_target();
  size_t done = 0;
  for (; done < steps && size(Place::kEdge) < target; ++done) {
    const Place from = NextToAge(policy);
    Age(policy, from, from == Place::kCold ? Place::kEdge : Place::kCold);
  }
  return done != 0;
}

void SegmentedLru::SweepEdge(LruPolicy policy, size_t steps) {
  for (; steps != 0 && size(Place::kEdge) != 0; --steps) Age(policy, Place::kEdge, Place::kEdge);
}

Ref SegmentedLru::Coldest(LruPolicy policy) {
  if (size_ == 0) return kNoRef;
  constexpr size_t kFillSteps = 8;
  for (size_t moves = 0; moves < kMostMovesPerEviction; moves += kFillSteps) {
    FillEdge(policy, kFillSteps);
    if (size(Place::kEdge) != 0 && !Rescue(policy, Place::kEdge)) return tail(Place::kEdge);
  }
  // Deep in a run of active items. A younger one that nobody has asked for is the smaller loss.
  for (const Place queue : {Place::kEdge, Place::kCold, Place::kTemp, Place::kHot}) {
    if (size(queue) != 0 && (pool_.At(tail(queue)).marks() & Item::kActive) == 0)
      return tail(queue);
  }
  return tail(size(Place::kEdge) != 0 ? Place::kEdge : NextToAge(policy));
}

void SegmentedLru::CheckInvariants() const {
  size_t total = 0;
  for (size_t queue = 0; queue < kQueues; ++queue) {
    const List& list = queues_[queue];
    size_t count = 0;
    Ref prev = kNoRef;
    for (Ref ref = list.head; ref != kNoRef; prev = ref, ref = pool_.At(ref).next, ++count) {
      SLAB_CHECK(pool_.At(ref).prev == prev);
      SLAB_CHECK(pool_.At(ref).place() == static_cast<Place>(queue));
    }
    SLAB_CHECK(prev == list.tail && count == list.size);
    total += count;
  }
  SLAB_CHECK(total == size_);
}

}  // namespace slabcached::cache
