#ifndef SLABCACHED_CACHE_ENGINE_INVENTORY_H_
#define SLABCACHED_CACHE_ENGINE_INVENTORY_H_

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "base/mutex.h"
#include "cache/engine/class_table.h"
#include "cache/engine/lane_counters.h"
#include "cache/index/hash_table.h"
#include "cache/index/sequencer.h"
#include "cache/item_view.h"
#include "cache/memory/item.h"
#include "cache/memory/page_source.h"
#include "cache/observers.h"
#include "cache/options.h"
#include "cache/policy/curve_estimator.h"
#include "cache/policy/ghost_table.h"

namespace slabcached::cache {

// One cache's items: it keeps the hash table, the LRUs, the slabs and the ghosts in step as items
// come and go. The commands, the allocator and the background work all act through it.
//
// A stripe is locked before a class, and no thread holds two of either. A thread that holds a class
// may only try for a stripe. docs/architecture.md has the whole lock order.
class Inventory {
 public:
  // Why an item is dropped that no command asked to remove.
  // The last two drop only dead items.
  enum class Cause : uint8_t { kRoom, kPageMove, kReclaim, kCrawl };
  enum class Arrival : uint8_t { kWritten, kRefitted, kRestored };

  Inventory(const CacheOptions& options, PageSource& source, uint32_t lanes);
  // Gives back every page.
  ~Inventory();

  // The key's item, unless it is dead, in which case it is removed.
  Ref FindLive(Caller caller, Stripe& stripe, Key key) ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock) {
    const Ref ref = table_.Find(stripe, key);
    if (ref == kNoRef || !sequencer_.IsDead(pool_.At(ref), caller.now)) return ref;
    RemoveDead(caller, stripe, key.hash, ref);
    return kNoRef;
  }

  // Links a loose item whose key is absent.
  void Link(Stripe& stripe, uint64_t hash, Ref ref, Place queue, Arrival arrival)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock);
  // Unlinks an item, and frees it unless it is pinned.
  void Unlink(Stripe& stripe, uint64_t hash, Ref ref) ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock);
  // Unlinks and frees a linked item; a live one counts as evicted. False if it is in use.
  bool TryDrop(SlabClass& slab_class, Ref ref, Tick now, Cause cause)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  bool HasDeadTail(SlabClass& slab_class, Tick now) ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  // Frees a loose item with its parts.
  void Free(SlabClass& slab_class, Ref ref) ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  void Free(Ref ref);
  // Moves a linked item to the head of a queue. Its stripe is locked.
  void Requeue(Ref ref, Place queue);

  // What a read teaches the LRU and the rebalancer. Their stripe is locked.
  void NoteHit(Caller caller, uint64_t hash, Ref ref) {
    Item& item = pool_.At(ref);
    const uint32_t marks = item.marks();
    const Place place = item.place();
    // One read is enough for an item that has outlived HOT.
    uint32_t earned = Item::kFetched;
    if ((marks & Item::kFetched) != 0 || place > Place::kHot) earned |= Item::kActive;
    if ((marks & Item::kActive) != 0) earned |= Item::kVeryActive;
    if (place == Place::kEdge && (marks & Item::kActive) == 0) {
      counters_.For(caller, pool_.ClassOf(ref)).edge_hits.Add();
    }
    item.Access(caller.now, earned);
    if (!policy().segmented) Requeue(ref, Place::kCold);
    if (curve_.Samples(hash)) curve_.OnHit(hash, item.stored_size(), item.expiry(), caller.now);
  }
  void NoteMiss(Caller caller, uint64_t hash);
  // Tells the crawler when to look at the item's page.
  void NoteExpiry(Ref ref, Tick expiry) {
    LowerTo(pool_.page(pool_.PageOf(ref)).earliest_expiry, expiry);
    NoteExpiry(expiry);
  }
  void NoteExpiry(Tick expiry) { LowerTo(earliest_expiry_, expiry); }
  // For a linked item, whose stripe is locked.
  void ChangeExpiry(Ref ref, Tick expiry) {
    Item& item = pool_.At(ref);
    const bool sooner = expiry < item.expiry();
    item.set_expiry(expiry);
    if (!sooner) return;
    // Either a crawl of the page sees the new time, or this sees that the crawl has begun.
    std::atomic_thread_fence(std::memory_order_seq_cst);
    NoteExpiry(ref, expiry);
  }
  // Tells the change observer. The key's stripe is locked.
  void NoteChange(Caller caller, Key key) {
    ChangeObserver* const observer = change_observer_.load(std::memory_order_acquire);
    if (observer != nullptr) observer->OnChange(caller, key.text);
  }

  // The item's stripe is locked.
  __attribute__((always_inline)) ItemView View(Ref ref, uint64_t hash, Tick now) {
    return View(pool_.At(ref), pool_.ClassOf(ref), ref, hash, now);
  }
  // `item` may also be a copy of one that is too small to pin.
  __attribute__((always_inline)) ItemView View(const Item& item, ClassId id, Ref ref, uint64_t hash,
                                               Tick now) {
    const uint32_t marks = item.marks();
    ItemView view;
    view.key_ = item.key();
    view.value_ = Value(item);
    view.stored_size_ = item.stored_size();
    view.inventory_ = this;
    view.ref_ = ref;
    view.stripe_ = HashTable::StripeIndex(hash);
    view.info_ = {.cas = item.cas(),
                  .flags = item.flags(),
                  .size = static_cast<uint32_t>(item.value_size()),
                  .expiry = item.expiry(),
                  .idle_seconds = item.idle_seconds(now),
                  .class_id = id,
                  .segment = static_cast<Segment>(std::min(item.place(), Place::kCold)),
                  .fetched = (marks & Item::kFetched) != 0,
                  .active = (marks & Item::kActive) != 0,
                  .stale = (marks & Item::kStale) != 0,
                  .win_sent = (marks & Item::kWinSent) != 0,
                  .binary_key = item.binary_key()};
    return view;
  }
  // The item is pinned, or its stripe is locked.
  ValueReader Value(Ref ref) const { return Value(pool_.At(ref)); }
  ValueReader Value(const Item& item) const {
    return {&pool_,
            {item.bytes() + item.value_offset(), item.inline_size()},
            item.first_part(),
            item.value_size()};
  }
  void Unpin(Ref ref, uint32_t stripe_index);

  void SetChangeObserver(ChangeObserver* observer);
  void SetEvictionObserver(EvictionObserver* observer);
  void SetPolicy(const Tuning& tuning);
  LruPolicy policy() const { return policy_.load(std::memory_order_relaxed); }

  // Sizes the ghost table for what the cache holds now.
  void FitGhosts();
  void AddPage(SlabClass& slab_class, PageId page) ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  void RemoveDrainedPage(SlabClass& slab_class, PageId page)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  size_t pages() const { return pages_.load(std::memory_order_relaxed); }

  // Asks for the Housekeeper: now, or when it next looks.
  void CallHousekeeper(bool now);
  // Whether it was called since the last time.
  bool TakeHousekeeperCall() { return called_.load() && called_.exchange(false); }
  // If something may have expired, returns true and forgets all that NoteExpiry was told.
  bool TakeExpiryDue(Tick now) {
    return earliest_expiry_.load() <= now && earliest_expiry_.exchange(kNever) <= now;
  }

  PagePool& pool() const { return pool_; }
  PageSource& source() const { return source_; }
  HashTable& table() { return table_; }
  ClassTable& classes() { return classes_; }
  SlabClass& ClassOf(Ref ref) { return *classes_.Find(pool_.ClassOf(ref)); }
  Sequencer& sequencer() { return sequencer_; }
  LaneCounters& counters() { return counters_; }
  NearGhosts& near_ghosts() { return near_ghosts_; }
  FarGhosts& far_ghosts() { return far_ghosts_; }
  CurveEstimator& curve() { return curve_; }

 private:
  static void LowerTo(std::atomic<Tick>& tick, Tick value) {
    Tick old = tick.load(std::memory_order_relaxed);
    while (value < old && !tick.compare_exchange_weak(old, value)) {
    }
  }

  void RemoveDead(Caller caller, Stripe& stripe, uint64_t hash, Ref ref)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock);
  void UnlinkFromClass(SlabClass& slab_class, Ref ref)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  void CountItems(SlabClass& slab_class, int change) ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  void NoteEviction(SlabClass& slab_class, Ref ref, uint64_t hash, Tick now)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  void AddGhost(SlabClass& slab_class, const Item& item, uint64_t hash)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);

  PagePool& pool_;
  PageSource& source_;
  std::atomic<LruPolicy> policy_;
  std::atomic<ChangeObserver*> change_observer_{nullptr};
  std::atomic<EvictionObserver*> eviction_observer_{nullptr};
  std::atomic<Tick> earliest_expiry_{kNever};
  LaneCounters counters_;
  Sequencer sequencer_;
  CurveEstimator curve_;
  HashTable table_;
  ClassTable classes_;
  NearGhosts near_ghosts_;
  FarGhosts far_ghosts_;
  std::atomic<size_t> pages_{0};
  std::atomic<bool> called_{false};
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_ENGINE_INVENTORY_H_
