#include "cache/crawler.h"

#include <atomic>
#include <utility>
#include <vector>

namespace slabcached::cache {

Crawler::Work Crawler::Crawl(Caller caller, bool enabled, absl::FunctionRef<bool()> go_on) {
  inventory_.sequencer().Settle(caller);
  const bool requested = requested_.load();
  if (requested) {
    running_ = true;
    requested_ = false;
  }
  if (!enabled && !requested) return {};
  const uint64_t flushed_below = inventory_.sequencer().flushed_below();
  const bool every_page = std::exchange(swept_below_, flushed_below) != flushed_below || requested;
  if (!inventory_.TakeExpiryDue(caller.now) && !every_page) return {};

  running_ = true;
  crawls_.Add();
  const auto cause = requested ? Inventory::Cause::kCrawl : Inventory::Cause::kReclaim;
  Work work;
  for (SlabClass* slab_class : inventory_.classes().All()) {
    for (const PageId page : slab_class->Pages()) {
      const Tick due = inventory_.pool().page(page).earliest_expiry.load();
      if (!every_page && due > caller.now) {
        inventory_.NoteExpiry(due);
      } else if (go_on()) {
        CrawlPage(*slab_class, page, caller.now, cause, work);
      } else {
        RequestFullCrawl();
      }
    }
  }
  running_ = false;
  return work;
}

void Crawler::CrawlPage(SlabClass& slab_class, PageId page, Tick now, Inventory::Cause cause,
                        Work& work) {
  constexpr uint32_t kBatch = 64;
  constexpr uint32_t kLookAhead = 12;
  const PagePool& pool = inventory_.pool();
  for (uint32_t slot = 0;;) {
    base::SpinGuard guard(slab_class.lock);
    if (!slab_class.slab.Holds(page)) return;
    // Items that are written from now on lower it again by themselves.
    if (slot == 0) {
      pool.page(page).earliest_expiry = kNever;
      std::atomic_thread_fence(std::memory_order_seq_cst);  // See Inventory::ChangeExpiry.
    }
    const uint32_t end = std::min(slot + kBatch, pool.page(page).carved);
    if (slot >= end) return;
    Tick earliest = kNever;
    for (; slot < end; ++slot) {
      pool.Prefetch(pool.MakeRef(page, slot + kLookAhead), 1);
      const Ref ref = pool.MakeRef(page, slot);
      const Item& item = pool.At(ref);
      if (!item.linked()) continue;
      ++work.checked;
      ++slab_class.events[ClassEvent::kCrawlerChecked];
      if (inventory_.TryDrop(slab_class, ref, now, cause)) {
        ++work.freed;
      } else {
        earliest = std::min(
            earliest, inventory_.sequencer().IsFlushed(item) ? kAlreadyExpired : item.expiry());
      }
    }
    inventory_.NoteExpiry(pool.MakeRef(page, 0), earliest);
  }
}

}  // namespace slabcached::cache
