#include "cache/engine/inventory.h"

#include <algorithm>
#include <cstdlib>
#include <random>
#include <utility>

namespace slabcached::cache {

namespace {

uint64_t RandomSeed() {
  std::random_device device;
  return uint64_t{device()} << 32 | device();
}

}  // namespace

Inventory::Inventory(const CacheOptions& options, PageSource& source, uint32_t lanes)
    : pool_(source.pool()),
      source_(source),
      counters_(lanes),
      curve_(pool_.page_size()),
      table_(pool_, options.hash_seed ? *options.hash_seed : RandomSeed(), options.hash_power),
      classes_(options, pool_) {
  SetPolicy(options.tuning);
}

Inventory::~Inventory() {
  for (SlabClass* slab_class : classes_.All()) {
    base::SpinGuard guard(slab_class->lock);
    for (const PageId page : slab_class->slab.Abandon()) source_.Give(page);
  }
}

void Inventory::Link(Stripe& stripe, uint64_t hash, Ref ref, Place queue, Arrival arrival) {
  const Item& item = pool_.At(ref);
  const LruPolicy lru_policy = policy();
  const std::optional<NearGhosts::Ghost> returned =
      arrival == Arrival::kWritten && lru_policy.segmented ? near_ghosts_.Forget(hash)
                                                           : std::nullopt;
  if (returned) queue = Place::kWarm;
  if (!lru_policy.segmented) queue = Place::kCold;
  table_.Insert(stripe, hash, ref);
  SlabClass& slab_class = ClassOf(ref);
  {
    base::SpinGuard guard(slab_class.lock);
    if (arrival == Arrival::kRestored) {
      slab_class.lru.PushTail(ref, queue);
    } else {
      slab_class.lru.PushHead(ref, queue);
      // The writer keeps the shares itself, so that they do not depend on thread timing.
      slab_class.lru.Balance(lru_policy, 4);
    }
    if (returned) slab_class.lru.NoteReturn(lru_policy, returned->was_warm);
    slab_class.item_bytes += item.stored_size();
    slab_class.inserted_bytes += item.stored_size();
    CountItems(slab_class, 1);
  }
  NoteExpiry(ref, item.expiry());
}

void Inventory::Unlink(Stripe& stripe, uint64_t hash, Ref ref) {
  table_.Remove(stripe, hash, ref);
  SlabClass& slab_class = ClassOf(ref);
  base::SpinGuard guard(slab_class.lock);
  UnlinkFromClass(slab_class, ref);
}

void Inventory::RemoveDead(Caller caller, Stripe& stripe, uint64_t hash, Ref ref) {
  const Item& item = pool_.At(ref);
  counters_.Add(caller, kPoolClass,
                sequencer_.IsFlushed(item) ? Event::kGetFlushed : Event::kGetExpired);
  Unlink(stripe, hash, ref);
}

void Inventory::UnlinkFromClass(SlabClass& slab_class, Ref ref) {
  const Item& item = pool_.At(ref);
  slab_class.lru.Remove(ref);
  slab_class.item_bytes -= item.stored_size();
  CountItems(slab_class, -1);
  if (item.pins() == 0) Free(slab_class, ref);
}

void Inventory::CountItems(SlabClass& slab_class, int change) {
  constexpr int kReportEvery = 32;
  slab_class.unreported_items += change;
  if (std::abs(slab_class.unreported_items) >= kReportEvery) {
    table_.NoteItems(std::exchange(slab_class.unreported_items, 0));
    CallHousekeeper(table_.NeedsResize());
  } else if (change < 0 && slab_class.slab.free_chunks() >= slab_class.slab.chunks_per_page() - 1) {
    CallHousekeeper(false);
  }
}

bool Inventory::TryDrop(SlabClass& slab_class, Ref ref, Tick now, Cause cause) {
  const Item& item = pool_.At(ref);
  const bool dead_only = cause >= Cause::kReclaim;
  if (dead_only && !sequencer_.IsDead(item, now)) return false;
  const uint64_t hash = table_.Hash(item.key()).hash;
  Stripe& stripe = table_.stripe(hash);
  if (!stripe.lock.TryLock()) return false;
  // Until now, a touch or an overwrite could have revived a dead item.
  const bool dead = sequencer_.IsDead(item, now);
  const bool drop = item.pins() == 0 && (dead || !dead_only);
  if (drop) {
    Counts<ClassEvent>& events = slab_class.events;
    if (dead) {
      ++events[cause == Cause::kCrawl ? ClassEvent::kCrawlerReclaimed : ClassEvent::kReclaimed];
      events[ClassEvent::kExpiredUnfetched] += (item.marks() & Item::kFetched) == 0;
    } else {
      events[ClassEvent::kEvictedForPageMove] += cause == Cause::kPageMove;
      NoteEviction(slab_class, ref, hash, now);
    }
    table_.Remove(stripe, hash, ref);
    UnlinkFromClass(slab_class, ref);
  }
  stripe.lock.Unlock();
  return drop;
}

bool Inventory::HasDeadTail(SlabClass& slab_class, Tick now) {
  for (size_t queue = 0; queue < kQueues; ++queue) {
    const Ref ref = slab_class.lru.tail(static_cast<Place>(queue));
    if (ref != kNoRef && sequencer_.IsDead(pool_.At(ref), now)) return true;
  }
  return false;
}

void Inventory::NoteEviction(SlabClass& slab_class, Ref ref, uint64_t hash, Tick now) {
  const Item& item = pool_.At(ref);
  Counts<ClassEvent>& events = slab_class.events;
  ++events[ClassEvent::kEvicted];
  events[ClassEvent::kEvictedWithExpiry] += item.expiry() != kNever;
  events[ClassEvent::kEvictedUnfetched] += (item.marks() & Item::kFetched) == 0;
  events[ClassEvent::kEvictedActive] += (item.marks() & Item::kActive) != 0;
  slab_class.last_evicted_idle_seconds = item.idle_seconds(now);
  AddGhost(slab_class, item, hash);
  if (EvictionObserver* const observer = eviction_observer_.load(std::memory_order_acquire)) {
    observer->OnEviction(now, item.key(), View(ref, hash, now).info());
  }
}

void Inventory::AddGhost(SlabClass& slab_class, const Item& item, uint64_t hash) {
  if (!near_ghosts_.enabled()) FitGhosts();
  const uint32_t step = slab_class.eviction_step.load(std::memory_order_relaxed);
  const bool was_warm = (item.marks() & Item::kWasWarm) != 0;
  slab_class.lru.NoteEviction(was_warm);
  near_ghosts_.Add(hash, {slab_class.id, step, was_warm});
  if (++slab_class.evictions_in_step >= NearGhosts::StepLength(slab_class.lru.edge_target())) {
    slab_class.evictions_in_step = 0;
    slab_class.eviction_step.store(step + 1, std::memory_order_relaxed);
  }

  const size_t size = std::max(slab_class.slab.chunk_size(), item.stored_size());
  const uint64_t before = std::exchange(slab_class.evicted_bytes, slab_class.evicted_bytes + size);
  far_ghosts_.MaybeAdd(hash,
                       {.evicted_kib = static_cast<uint32_t>(before >> 10),
                        .expiry = item.expiry(),
                        .id = slab_class.id},
                       size, source_.max_pages() * pool_.page_size());
  // With each quarter of a page evicted.
  if ((before ^ slab_class.evicted_bytes) >= pool_.page_size() / 4) CallHousekeeper(true);
}

void Inventory::NoteMiss(Caller caller, uint64_t hash) {
  if (const std::optional<NearGhosts::Ghost> ghost = near_ghosts_.Want(hash)) {
    const SlabClass* const slab_class = classes_.Find(ghost->id);
    if (slab_class != nullptr &&
        ghost->IsNear(slab_class->eviction_step.load(std::memory_order_relaxed))) {
      counters_.For(caller, ghost->id).ghost_hits.Add();
    }
  }
  const std::optional<FarGhosts::Ghost> ghost = far_ghosts_.Take(hash);
  if (ghost && ghost->expiry > caller.now) {
    SlabClass& slab_class = classes_.Get(ghost->id);
    base::SpinGuard guard(slab_class.lock);
    const uint32_t kib = static_cast<uint32_t>(slab_class.evicted_bytes >> 10) - ghost->evicted_kib;
    far_ghosts_.NoteHit({slab_class.id, uint64_t{kib} << 10, static_cast<double>(ghost->weight)});
  }
  if (curve_.Samples(hash)) curve_.OnMiss(hash, caller.now);
}

void Inventory::Free(SlabClass& slab_class, Ref ref) {
  for (Ref part = pool_.At(ref).first_part(); part != kNoRef;) {
    slab_class.slab.Free(std::exchange(part, pool_.At(part).next));
  }
  slab_class.slab.Free(ref);
}

void Inventory::Free(Ref ref) {
  SlabClass& slab_class = ClassOf(ref);
  base::SpinGuard guard(slab_class.lock);
  Free(slab_class, ref);
}

void Inventory::Requeue(Ref ref, Place queue) {
  SlabClass& slab_class = ClassOf(ref);
  base::SpinGuard guard(slab_class.lock);
  slab_class.lru.Requeue(ref, queue);
}

void Inventory::Unpin(Ref ref, uint32_t stripe_index) {
  base::SpinGuard guard(table_.stripe(stripe_index).lock);
  Item& item = pool_.At(ref);
  item.DropPin();
  if (item.pins() != 0 || item.linked()) return;
  Free(ref);
  CallHousekeeper(false);
}

void Inventory::SetChangeObserver(ChangeObserver* observer) {
  sequencer_.SetObserver(observer);
  change_observer_ = observer;
  table_.WaitForStripes();
}

void Inventory::SetEvictionObserver(EvictionObserver* observer) {
  eviction_observer_ = observer;
  table_.WaitForStripes();
}

void Inventory::SetPolicy(const Tuning& tuning) {
  policy_ = {.temporary_ttl = tuning.temporary_ttl,
             .hot_percent = static_cast<uint8_t>(std::min(tuning.hot_percent, 100U)),
             .warm_percent = static_cast<uint8_t>(std::min(tuning.warm_percent, 100U)),
             .segmented = tuning.segmented};
}

void Inventory::FitGhosts() {
  // The two tables together stay within a twelfth of the memory that they describe.
  const size_t bytes = pages() * pool_.page_size();
  const size_t left = bytes / 12 - std::min(bytes / 12, table_.buckets() * sizeof(Ref));
  near_ghosts_.Fit(table_.rough_items(), std::min(left, bytes / 32));
}

void Inventory::AddPage(SlabClass& slab_class, PageId page) {
  slab_class.slab.AddPage(page);
  ++pages_;
  CallHousekeeper(true);
}

void Inventory::RemoveDrainedPage(SlabClass& slab_class, PageId page) {
  slab_class.slab.RemoveDrained(page);
  --pages_;
  CallHousekeeper(false);
}

void Inventory::CallHousekeeper(bool now) {
  if (!called_.load(std::memory_order_relaxed)) called_ = true;
  if (now) source_.Wake();
}

}  // namespace slabcached::cache
