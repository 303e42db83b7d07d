#ifndef SLABCACHED_CACHE_POLICY_QUEUES_H_
#define SLABCACHED_CACHE_POLICY_QUEUES_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>

#include "cache/memory/item.h"
#include "cache/memory/page_pool.h"
#include "cache/policy/timeline.h"

namespace slabcached::cache {

// The lists that link one slab class's items, in the order of their last use. Not thread-safe.
class Queues {
 public:
  explicit Queues(const PagePool& pool) : pool_(pool) {}

  // These take a loose item, or one that Detach has taken out.
  // The first puts it among those of its Age.
  void Insert(Ref ref, Place queue, uint64_t age, uint32_t clear_marks = 0);
  void PushTail(Ref ref, Place queue);
  // The item keeps its Place, so that holders of its stripe see it linked until it gets another.
  void Detach(Ref ref);
  // Puts the loose `copy` in the place of `ref`, and leaves that loose.
  void Replace(Ref ref, Ref copy);

  size_t size() const { return size_; }
  size_t size(Place queue) const { return List(queue).size; }
  Ref head(Place queue) const { return List(queue).head; }
  Ref tail(Place queue) const { return List(queue).tail; }
  // A bit for each queue that has items.
  uint32_t occupied() const { return occupied_; }
  // Only for such a queue.
  const Timeline& timeline(Place queue) const { return *List(queue).timeline; }

  void CheckInvariants() const;

 private:
  struct Ends {
    Ref head = kNoRef;
    Ref tail = kNoRef;
    uint32_t size = 0;
    std::unique_ptr<Timeline> timeline;  // Most classes use few of their queues.
  };

  Ends& List(Place queue) { return lists_[static_cast<size_t>(queue)]; }
  const Ends& List(Place queue) const { return lists_[static_cast<size_t>(queue)]; }
  // Counts one more item in the queue.
  Ends& Grow(Place queue);
  void Attach(Ends& list, Ref ref, Item& item, Ref prev, Ref next);

  const PagePool& pool_;
  size_t size_ = 0;
  uint32_t occupied_ = 0;
  std::array<Ends, kQueues> lists_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_POLICY_QUEUES_H_
