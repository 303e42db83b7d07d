#ifndef SLABCACHED_CACHE_ENGINE_INVENTORY_H_
#define SLABCACHED_CACHE_ENGINE_INVENTORY_H_

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "base/mutex.h"
#include "cache/compression/dictionary_slots.h"
#include "cache/compression/packed_reads.h"
#include "cache/engine/backup_link.h"
#include "cache/engine/class_table.h"
#include "cache/engine/flash_link.h"
#include "cache/engine/lane_counters.h"
#include "cache/index/fill_gate.h"
#include "cache/index/hash_table.h"
#include "cache/index/sequencer.h"
#include "cache/item_view.h"
#include "cache/memory/item.h"
#include "cache/memory/page_source.h"
#include "cache/observers.h"
#include "cache/options.h"
#include "cache/policy/curve_estimator.h"
#include "cache/policy/ghost_table.h"
#include "cache/policy/lru.h"
#include "cache/policy/watch.h"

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

  // These link a loose item. A written one takes the place of `old`, if that is any; the other's
  // key is absent. `needed` if the write depended on the old item.
  void LinkWritten(Caller caller, Stripe& stripe, Key key, Ref ref, Ref old, bool needed)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock);
  void LinkRestored(Stripe& stripe, uint64_t hash, Ref ref, Place queue, bool at_head)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock);
  // These swap `old` for a loose item of another class: its copy, or one that has its value in
  // another form. To the policy that is no use.
  void Refit(Stripe& stripe, uint64_t hash, Ref ref, Ref old, Place queue, Tick now)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock);
  void LinkReformed(Stripe& stripe, uint64_t hash, Ref ref, Ref old, Tick now)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock);
  // Swaps an item for its stub, or a stub for its item. A backup's copy is of no use afterwards.
  void LinkSwapped(Caller caller, Stripe& stripe, Key key, Ref ref, Ref old)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock);
  // For a stub whose value cannot be had.
  void EvictStub(Stripe& stripe, uint64_t hash, Ref ref, Tick now)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock);
  // Tells the rebalancer of an eviction, or of a spill.
  void NoteRoomMade(SlabClass& slab_class, size_t bytes)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  // Unlinks an item, and frees it unless it is pinned.
  void Unlink(Stripe& stripe, uint64_t hash, Ref ref) ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock);
  // Unlinks and frees a linked item; a live one counts as evicted. False if it is in use.
  bool TryDrop(SlabClass& slab_class, Ref ref, Tick now, Cause cause)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  bool HasDeadTail(SlabClass& slab_class, Tick now) ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  // Frees a loose item with its parts.
  void Free(SlabClass& slab_class, Ref ref) ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  void Free(Ref ref);

  // What commands teach the LRU and the rebalancer. Their stripe is locked.
  void NoteRead(Caller caller, uint64_t hash, Ref ref) {
    Item& item = pool_.At(ref);
    item.Access(caller.now, Item::kFetched | MarksForUse(item.marks()));
    if (!policy().segmented) Requeue(ref, Place::kPlain);
    SampleRead(caller, hash, item, ref);
  }
  // The same for a stub. The Watch judges memory alone, and is not told.
  void NoteStubRead(Caller caller, uint64_t hash, Ref ref);
  // For a read that leaves the item as it is. `item` may be a copy, and the stripe unlocked.
  void SampleRead(Caller caller, uint64_t hash, const Item& item, Ref ref) {
    if (watch_.Samples(hash, Footprint(item, ref))) watch_.OnHit(hash, Sight(item, ref));
    if (curve_.Samples(hash)) curve_.OnHit(hash, item.stored_size(), item.expiry(), caller.now);
  }
  // A touch, or a write that failed because the item is there.
  void NoteHold(Caller caller, Key key, Ref ref);
  void NoteOverwrite(Caller caller, Key key, Ref ref, bool needed);
  void NoteReadMiss(Caller caller, uint64_t hash);
  // Of any other command that looked for an item.
  void NoteMiss(Caller caller, uint64_t hash) {
    if (watch_.MaySample(hash)) watch_.OnMiss(hash, /*read=*/false, caller.now);
  }
  // No amount of memory would make the key's next read a hit.
  void NoteDelete(uint64_t hash);
  void NotePipeline(uint32_t bytes) {
    const float age = 2 * static_cast<float>(bytes);
    if (age > shield_.load(std::memory_order_relaxed))
      shield_.store(age, std::memory_order_relaxed);
  }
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
  // Tells the change observer and the fillers. The key's stripe is locked.
  void NoteChange(Caller caller, Key key, Change change = Change::kAny,
                  const FillGate* except = nullptr) {
    gates_.NoteChange(key.hash, change, except);
    ChangeObserver* const observer = change_observer_.load(std::memory_order_acquire);
    if (observer != nullptr) observer->OnChange(caller, key.text);
  }

  // The item's stripe is locked. A packed item's value must be read through a PackedCopy.
  __attribute__((always_inline)) ItemView View(Ref ref, uint64_t hash, Tick now) {
    return View(pool_.At(ref), pool_.ClassOf(ref), ref, hash, now);
  }
  // `item` may also be a copy of one that is too small to pin.
  __attribute__((always_inline)) ItemView View(const Item& item, ClassId id, Ref ref, uint64_t hash,
                                               Tick now) {
    const uint32_t marks = item.marks();
    const Place place = item.place();
    ItemView view;
    view.key_ = item.key();
    view.value_ = Value(item);
    const size_t size = item.plain_size();
    view.stored_size_ = item.value_offset() + size;
    view.inventory_ = this;
    view.ref_ = ref;
    view.stripe_ = HashTable::StripeIndex(hash);
    view.info_ = {.cas = item.cas(),
                  .flags = item.flags(),
                  .size = static_cast<uint32_t>(size),
                  .expiry = item.expiry(),
                  .idle_seconds = item.idle_seconds(now),
                  .class_id = id,
                  .segment = SegmentOf(place),
                  .fetched = (marks & Item::kFetched) != 0,
                  .active = IsActive(place, marks),
                  .stale = (marks & Item::kStale) != 0,
                  .win_sent = (marks & Item::kWinSent) != 0,
                  .binary_key = item.binary_key()};
    return view;
  }
  // With a `value`, it shows the item as if it were in memory, borrows only that and `key`, and
  // lasts past the stripe's lock.
  ItemView StubView(Ref ref, uint64_t hash, Tick now);
  ItemView StubView(Ref ref, Key key, Tick now, std::string_view value);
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
  void SetBackup(Backup* backup);
  void SetPolicy(const Tuning& tuning);
  LruPolicy policy() const { return policy_.load(std::memory_order_relaxed); }

  LruTerms Terms(Tick now) const {
    return {policy(), now, watch_.lru_horizon(), shield_.load(std::memory_order_relaxed),
            flash_.horizon()};
  }
  // Until this is called, the horizon is the most that the cache could hold.
  void SetLruHorizon(Age age);

  // Sizes the ghost table for what the cache holds now.
  void FitGhosts();
  void AddPage(SlabClass& slab_class, PageId page) ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  void RemoveDrainedPage(SlabClass& slab_class, PageId page)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  // Those of its classes, and those that pay for its dictionaries.
  size_t pages() const { return pages_.load(std::memory_order_relaxed); }
  size_t dictionary_pages() const { return dictionary_pages_; }
  void CountDictionaryPages(int change) {
    dictionary_pages_ += change;
    pages_ += change;
  }
  // Whether it has ever lost an item for lack of room.
  bool has_run_out() const { return ghosts_.fitted() || ran_out_; }
  void NoteRunOut() {
    if (!ran_out_) ran_out_ = true;
  }
  // A source of this cache's own pages alone, and whether items that may take no others have just
  // been arriving.
  PageSource& home() { return home_; }
  bool at_home(Tick now) const { return now < at_home_until_; }
  void NoteAtHome(Tick now) {
    at_home_until_.store(now + kTicksPerSecond, std::memory_order_relaxed);
  }
  // The chunks that clients' writes have taken so far, give or take a page.
  uint64_t written_bytes() const { return written_bytes_.load(std::memory_order_relaxed); }
  // What the item takes of its class's pages. `item` may be a copy.
  uint32_t Footprint(const Item& item, Ref ref) const {
    const size_t chunk = pool_.ChunkSizeOf(ref);
    return item.chained() ? item.stored_size() + chunk / 2 : chunk;
  }

  // Asks for the Housekeeper: now, or when it next looks.
  void CallHousekeeper(bool now);
  // For now, under a spin lock: the thread that is woken may take the core of the lock's holder. So
  // the wake waits for WakeIfDue.
  void CallHousekeeperSoon() {
    CallHousekeeper(false);
    if (!wake_due_.load(std::memory_order_relaxed)) wake_due_ = true;
  }
  void WakeIfDue() {
    if (wake_due_.load(std::memory_order_relaxed) && wake_due_.exchange(false)) source_.Wake();
  }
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
  FillGates& gates() { return gates_; }
  BackupLink& backup() { return backup_; }
  FlashLink& flash() { return flash_; }
  LaneCounters& counters() { return counters_; }
  GhostTable& ghosts() { return ghosts_; }
  Watch& watch() { return watch_; }
  CurveEstimator& curve() { return curve_; }
  DictionarySlots& dictionaries() { return dictionaries_; }
  PackedReads& packed_reads() { return packed_reads_; }

 private:
  static void LowerTo(std::atomic<Tick>& tick, Tick value) {
    Tick old = tick.load(std::memory_order_relaxed);
    while (value < old && !tick.compare_exchange_weak(old, value)) {
    }
  }

  Watch::Sighting Sight(const Item& item, Ref ref) const {
    return {pool_.ClassOf(ref), NextQueue(item.place(), item.marks()), Footprint(item, ref),
            item.expiry()};
  }
  void SampleWrite(Caller caller, Key key, Ref ref, Origin origin, bool needed);
  void Requeue(Ref ref, Place queue);
  void CountLinked(SlabClass& slab_class, const Item& item)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  void CountPacked(SlabClass& slab_class, const Item& item, int change)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  void AdvanceClock(SlabClass& slab_class, size_t bytes, Tick now)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  void FitWatch();

  void RemoveDead(Caller caller, Stripe& stripe, uint64_t hash, Ref ref)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock);
  void UnlinkFromClass(SlabClass& slab_class, Ref ref)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  void CountItems(SlabClass& slab_class, int change) ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  void NoteEviction(SlabClass& slab_class, Ref ref, uint64_t hash, Tick now)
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
  FillGates gates_{table_};
  BackupLink backup_{sequencer_};
  ClassTable classes_;
  GhostTable ghosts_;
  Watch watch_;
  std::atomic<float> shield_{0};
  std::atomic<bool> horizon_given_{false};
  std::atomic<size_t> pages_{0};
  std::atomic<size_t> dictionary_pages_{0};
  std::atomic<bool> called_{false};
  std::atomic<bool> wake_due_{false};
  std::atomic<bool> ran_out_{false};
  PageSource home_{pool_};
  std::atomic<Tick> at_home_until_{0};
  alignas(64) std::atomic<uint64_t> written_bytes_{0};
  DictionarySlots dictionaries_;
  PackedReads packed_reads_;
  FlashLink flash_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_ENGINE_INVENTORY_H_
