#include "cache/drain.h"

#include <algorithm>
#include <array>
#include <optional>

#include "cache/engine/inventory.h"
#include "cache/engine/packed_copy.h"
#include "cache/housekeeper.h"

namespace slabcached::cache {

namespace {

constexpr size_t kStepItems = 32;
constexpr size_t kStepBytes = 16 << 10;
// Waiting until this share of a class is free leaves fewer items to move from each page.
constexpr size_t kSlackDivisor = 12;

void VisitAndUnlink(Inventory& inventory, Stripe& stripe, uint64_t hash, Ref ref, Tick now,
                    ItemVisitor visit) ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock) {
  VisitIfLive(inventory, ref, hash, now, visit);
  inventory.Unlink(stripe, hash, ref);
}

}  // namespace

Drain::Drain(Cache& cache) : cache_(cache), inventory_(cache.inventory()) {
  for (SlabClass* slab_class : inventory_.classes().All()) {
    base::SpinGuard guard(slab_class->lock);
    const Slab& slab = slab_class->slab;
    if (slab.pages().empty()) continue;
    classes_.push_back({slab_class->id, std::max<size_t>(slab.pages().size() / kSlackDivisor, 1) *
                                            slab.chunks_per_page()});
    for (size_t place = 0; place < kQueues; ++place) {
      const size_t items = slab_class->lru.size(static_cast<Place>(place));
      if (items != 0)
        queues_.push_back({slab_class->id, static_cast<uint8_t>(place), items, items});
    }
  }
}

void Drain::Take(Tick now, Key key, ItemVisitor visit) {
  inventory_.sequencer().Settle({.now = now});
  Stripe& stripe = inventory_.table().stripe(key.hash);
  base::SpinGuard guard(stripe.lock);
  const Ref ref = inventory_.table().Find(stripe, key);
  if (ref != kNoRef) VisitAndUnlink(inventory_, stripe, key.hash, ref, now, visit);
}

bool Drain::Step(Tick now, ItemVisitor visit) {
  if (queues_.empty()) return false;
  inventory_.sequencer().Settle({.now = now});
  const auto queue = std::ranges::max_element(queues_, {}, [](const Queue& each) {
    return static_cast<double>(each.left) / static_cast<double>(each.items);
  });
  HashTable& table = inventory_.table();
  std::array<std::pair<Ref, uint64_t>, kStepItems> batch;
  size_t count = 0;
  {
    SlabClass& slab_class = inventory_.classes().Get(queue->id);
    const auto place = static_cast<Place>(queue->place);
    base::SpinGuard guard(slab_class.lock);
    size_t bytes = 0;
    for (Ref ref = slab_class.lru.head(place);
         ref != kNoRef && count < kStepItems && bytes < kStepBytes;) {
      const Item& item = inventory_.pool().At(ref);
      inventory_.pool().Prefetch(item.next, 3);
      const uint64_t hash = table.Hash(item.key()).hash;
      table.PrefetchBucket(hash);
      batch[count++] = {ref, hash};
      bytes += item.stored_size();
      ref = item.next;
    }
    queue->left = slab_class.lru.size(place) - count;
  }
  if (queue->left == 0) queues_.erase(queue);
  for (size_t i = 0; i < count; ++i) table.PrefetchChain(batch[i].second);
  for (size_t i = 0; i < count; ++i) {
    const auto [ref, hash] = batch[i];
    Stripe& stripe = table.stripe(hash);
    base::SpinGuard guard(stripe.lock);
    VisitAndUnlink(inventory_, stripe, hash, ref, now, visit);
  }
  return true;
}

void Drain::ReturnPages(Tick now) {
  // The pool discards whatever lies past its limit.
  PagePool& pool = inventory_.pool();
  if (pool.total_pages() > 1) pool.SetMemory(pool.page_size()).IgnoreError();
  for (const Class& each : classes_) {
    SlabClass& slab_class = inventory_.classes().Get(each.id);
    for (bool enough = false; !enough;) {
      {
        base::SpinGuard guard(slab_class.lock);
        const bool in_use = slab_class.slab.used_chunks() != 0;
        const size_t spare = slab_class.slab.free_chunks();
        if (slab_class.slab.pages().empty() || (in_use && spare < each.slack)) break;
        enough = in_use && spare < 2 * each.slack;
      }
      const std::optional<PageId> page =
          cache_.housekeeper().donor().Release(now, each.id, NeverEvict);
      if (!page) break;
      inventory_.source().Give(*page);
    }
  }
}

}  // namespace slabcached::cache
