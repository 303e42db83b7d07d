#include "cache/policy/queues.h"

#include <algorithm>

#include "base/check.h"

namespace slabcached::cache {

Queues::Ends& Queues::Grow(Place queue) {
  Ends& list = List(queue);
  if (list.size++ == 0) {
    occupied_ |= 1U << static_cast<size_t>(queue);
    if (list.timeline == nullptr) list.timeline = std::make_unique<Timeline>();
  }
  ++size_;
  return list;
}

void Queues::Attach(Ends& list, Ref ref, Item& item, Ref prev, Ref next) {
  item.prev = prev;
  item.next = next;
  (prev == kNoRef ? list.head : pool_.At(prev).next) = ref;
  (next == kNoRef ? list.tail : pool_.At(next).prev) = ref;
}

void Queues::Insert(Ref ref, Place queue, uint64_t age, uint32_t clear_marks) {
  Item& item = pool_.At(ref);
  item.MoveTo(queue, clear_marks);
  Ends& list = Grow(queue);
  const uint64_t now = pool_.clock().now();
  const Timeline::Spot spot = list.timeline->Insert(ref, now - std::min(age, now), now, list.tail);
  const Ref prev = spot.at_tail ? list.tail : spot.younger;
  Attach(list, ref, item, prev, prev == kNoRef ? list.head : pool_.At(prev).next);
}

void Queues::PushTail(Ref ref, Place queue) {
  Item& item = pool_.At(ref);
  item.MoveTo(queue);
  Ends& list = Grow(queue);
  list.timeline->PushTail(pool_.clock().now());
  Attach(list, ref, item, list.tail, kNoRef);
}

void Queues::Detach(Ref ref) {
  const Item& item = pool_.At(ref);
  Ends& list = List(item.place());
  list.timeline->Remove(ref, item.prev, item.next == kNoRef);
  (item.next == kNoRef ? list.tail : pool_.At(item.next).prev) = item.prev;
  if (item.prev == kNoRef) {
    list.head = item.next;
  } else {
    Item& before = pool_.At(item.prev);
    before.next = item.next;
    // Tails are taken one after another.
    if (item.next == kNoRef) pool_.Prefetch(before.prev, 1);
  }
  if (--list.size == 0) occupied_ &= ~(1U << static_cast<size_t>(item.place()));
  --size_;
}

void Queues::Replace(Ref ref, Ref copy) {
  Item& item = pool_.At(ref);
  Ends& list = List(item.place());
  list.timeline->Replace(ref, copy);
  pool_.At(copy).MoveTo(item.place());
  Attach(list, copy, pool_.At(copy), item.prev, item.next);
  item.MoveTo(Place::kLoose);
}

void Queues::CheckInvariants() const {
  size_t total = 0;
  for (size_t queue = 0; queue < kQueues; ++queue) {
    const Ends& list = lists_[queue];
    size_t count = 0;
    Ref prev = kNoRef;
    for (Ref ref = list.head; ref != kNoRef; prev = ref, ref = pool_.At(ref).next, ++count) {
      SLAB_CHECK(pool_.At(ref).prev == prev);
      SLAB_CHECK(pool_.At(ref).place() == static_cast<Place>(queue));
    }
    SLAB_CHECK(prev == list.tail && count == list.size);
    SLAB_CHECK((occupied_ >> queue & 1) == (count != 0));
    SLAB_CHECK(count == 0 || list.timeline->tail_time() <= list.timeline->head_time());
    total += count;
  }
  SLAB_CHECK(total == size_);
}

}  // namespace slabcached::cache
