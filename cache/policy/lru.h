#ifndef SLABCACHED_CACHE_POLICY_LRU_H_
#define SLABCACHED_CACHE_POLICY_LRU_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>

#include "cache/memory/item.h"
#include "cache/memory/page_pool.h"
#include "cache/stats.h"

namespace slabcached::cache {

// The part of Tuning that requests read, small enough to load atomically.
struct alignas(8) LruPolicy {
  uint32_t temporary_ttl = 0;
  uint8_t hot_percent = 0;
  uint8_t warm_percent = 0;
  bool segmented = true;
};

// The order in which one slab class's items are evicted. Reads only mark an item; it moves when it
// reaches the tail of its queue. Not thread-safe.
//
// Reads that closely follow a write say little about later ones, so once WARM is well filled, an
// item must be read again after HOT to get there. WARM's share adapts as in ARC: it grows when keys
// that were evicted from it return, and shrinks when others do.
//
// The last items of COLD are kept in a queue of their own, the edge. They are the ones that a
// slightly smaller class would have lost, so hits on them tell what the class's last page is worth.
class SegmentedLru {
 public:
  SegmentedLru(const PagePool& pool, Counts<ClassEvent>& events) : pool_(pool), events_(events) {}

  void PushHead(Ref ref, Place queue);
  void PushTail(Ref ref, Place queue);
  // Leaves the item loose.
  void Remove(Ref ref);
  // Moves an item to the head of a queue, which uses up its ACTIVE mark. One that was read again
  // while ACTIVE keeps the mark for one more round of WARM.
  void Requeue(Ref ref, Place queue);
  // Puts the loose `copy` in the place of `ref`.
  void Replace(Ref ref, Ref copy);

  // Makes up to `steps` moves towards the segments' shares. Returns how many.
  size_t Balance(LruPolicy policy, size_t steps);
  // The item to evict next, or kNoRef.
  Ref Coldest(LruPolicy policy);

  // What WARM's share adapts to: evictions, and evicted keys that were wanted again.
  void NoteEviction(bool was_warm) { warm_ghosts_ += (was_warm - warm_ghosts_) / (size_ + 1.0); }
  void NoteReturn(LruPolicy policy, bool was_warm);

  // Makes up to `steps` moves towards a full edge. False if it was full.
  bool FillEdge(LruPolicy policy, size_t steps);
  // Turns the edge by up to `steps` items, letting go of those that have been hit.
  void SweepEdge(LruPolicy policy, size_t steps);
  size_t edge_target() const;
  // Judged from WARM and from the items next in line for eviction.
  bool SomeWereRead() const;

  size_t size() const { return size_; }
  size_t size(Place queue) const { return Queue(queue).size; }
  Ref tail(Place queue) const { return Queue(queue).tail; }

  void CheckInvariants() const;

 private:
  struct List {
    Ref head = kNoRef;
    Ref tail = kNoRef;
    uint32_t size = 0;
  };

  List& Queue(Place queue) { return queues_[static_cast<size_t>(queue)]; }
  const List& Queue(Place queue) const { return queues_[static_cast<size_t>(queue)]; }
  void Attach(List& list, Ref ref, Item& item, Ref prev, Ref next);
  void Detach(Item& item);
  // A share is rounded up, so that a small class still has one.
  bool OverShare(Place queue, double share) const { return size(queue) >= size_ * share + 1; }
  double WarmShare(LruPolicy policy) const { return std::min(warm_share_, MostWarmShare(policy)); }
  static double MostWarmShare(LruPolicy policy);
  // The queue that feeds the edge next; kEdge if all others are empty.
  Place NextToAge(LruPolicy policy) const;
  // Moves the tail of `from` to where its marks have earned, and says whether they earned anything.
  bool Rescue(LruPolicy policy, Place from);
  // Rescues the tail of `from`, or else moves it to `to`.
  void Age(LruPolicy policy, Place from, Place to);

  const PagePool& pool_;
  Counts<ClassEvent>& events_;
  std::array<List, kQueues> queues_;
  size_t size_ = 0;
  double warm_share_ = 1;
  double warm_ghosts_ = 0.5;  // The share of recent evictions that had been in WARM.
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_POLICY_LRU_H_
