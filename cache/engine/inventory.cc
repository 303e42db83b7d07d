#include "cache/engine/inventory.h"

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "base/random.h"

namespace slabcached::cache {

Inventory::Inventory(const CacheOptions& options, PageSource& source, uint32_t lanes)
    : pool_(source.pool()),
      source_(source),
      counters_(lanes),
      curve_(pool_.page_size()),
      table_(pool_, options.hash_seed ? *options.hash_seed : base::RandomWord(),
             options.hash_power),
      classes_(options, pool_),
      watch_(pool_.clock()) {
  SetPolicy(options.tuning);
}

Inventory::~Inventory() {
  for (SlabClass* slab_class : classes_.All()) {
    base::SpinGuard guard(slab_class->lock);
    for (const PageId page : slab_class->slab.Abandon()) source_.Give(page);
  }
}

void Inventory::LinkWritten(Caller caller, Stripe& stripe, Key key, Ref ref, Ref old, bool needed) {
  const Item& item = pool_.At(ref);
  const GhostTable::Past past = ghosts_.Take(key.hash);
  // A client that has been told to recache an item refills it.
  const bool missed =
      past.missed || (old != kNoRef && (pool_.At(old).marks() & Item::kWinSent) != 0);
  const Origin origin = missed ? Origin::kRefill : Origin::kWrite;
  Arrival arrival{.earned = past.earned,
                  .replaceable = watch_.families().Replaceable(key.text, origin),
                  .expiry = item.expiry()};
  if (old != kNoRef) {
    const Item& previous = pool_.At(old);
    arrival.earned = NextQueue(previous.place(),
                               previous.marks() | Item::kRewritten | (needed ? Item::kActive : 0));
    Unlink(stripe, key.hash, old);
  }
  Place queue = QueueFor(arrival, policy(), caller.now);
  table_.Insert(stripe, key.hash, ref);
  SlabClass& slab_class = ClassOf(ref);
  const bool borrows = classes_.For(item.stored_size()) != slab_class.id;
  {
    base::SpinGuard guard(slab_class.lock);
    if (borrows && MayBeGuest(queue) &&
        (slab_class.lru.size(Place::kGuest) + 1) * 4 <= slab_class.slab.chunks_per_page()) {
      queue = Place::kGuest;
    }
    slab_class.lru.PushHead(ref, queue, policy());
    slab_class.events[ClassEvent::kGhostAdmitted] += past.earned && queue != Place::kPlain;
    CountLinked(slab_class, item);
    AdvanceClock(slab_class, Footprint(item, ref), caller.now);
  }
  NoteExpiry(ref, item.expiry());
  SampleWrite(caller, key, ref, origin, needed && old != kNoRef);
}

void Inventory::Refit(Stripe& stripe, uint64_t hash, Ref ref, Ref old, Place queue, Tick now) {
  const Item& item = pool_.At(ref);
  // Its dictionary must not seem to have lost its last item meanwhile.
  const bool names_dictionary = item.packed() && !item.stub();
  if (names_dictionary) dictionaries_.Count(item, 1);
  // It has taken over the mark, so the backup need not hear of this.
  pool_.At(old).set_saved(false);
  Unlink(stripe, hash, old);
  table_.Insert(stripe, hash, ref);
  SlabClass& slab_class = ClassOf(ref);
  {
    base::SpinGuard guard(slab_class.lock);
    slab_class.lru.Adopt(ref, queue == Place::kGuest ? Place::kHot : queue, now);
    CountLinked(slab_class, item);
  }
  if (names_dictionary) dictionaries_.Count(item, -1);
  // The crawler may have passed the new page already.
  NoteExpiry(ref, sequencer_.IsFlushed(item) ? kAlreadyExpired : item.expiry());
}

void Inventory::LinkReformed(Stripe& stripe, uint64_t hash, Ref ref, Ref old, Tick now) {
  Item& item = pool_.At(ref);
  item.TakeOverFrom(pool_.At(old));
  const Place queue = pool_.At(old).place();
  // Only writes move the newest items on, and the class may get none.
  Refit(stripe, hash, ref, old, queue == Place::kNewOnTrial ? Place::kTrial : queue, now);
  if (watch_.MaySample(hash)) watch_.OnResize(hash, Sight(item, ref));
  if (curve_.Samples(hash)) curve_.OnResize(hash, item.stored_size());
}

void Inventory::LinkSwapped(Caller caller, Stripe& stripe, Key key, Ref ref, Ref old) {
  Item& item = pool_.At(ref);
  backup_.NoteWrite(caller, key, &pool_.At(old));
  item.TakeOverFrom(pool_.At(old));
  item.Unmark(Item::kUseMarks);
  Unlink(stripe, key.hash, old);
  table_.Insert(stripe, key.hash, ref);
  SlabClass& slab_class = ClassOf(ref);
  {
    base::SpinGuard guard(slab_class.lock);
    const Place in_memory = policy().segmented ? Place::kReused : Place::kPlain;
    slab_class.lru.PushHead(ref, item.stub() ? Place::kStub : in_memory, policy());
    CountLinked(slab_class, item);
    if (!item.stub()) AdvanceClock(slab_class, Footprint(item, ref), caller.now);
  }
  // The crawler may have passed the new page already.
  NoteExpiry(ref, sequencer_.IsFlushed(item) ? kAlreadyExpired : item.expiry());
}

void Inventory::EvictStub(Stripe& stripe, uint64_t hash, Ref ref, Tick now) {
  table_.Remove(stripe, hash, ref);
  SlabClass& slab_class = ClassOf(ref);
  base::SpinGuard guard(slab_class.lock);
  NoteEviction(slab_class, ref, hash, now);
  UnlinkFromClass(slab_class, ref);
}

ItemView Inventory::StubView(Ref ref, uint64_t hash, Tick now) {
  ItemView view = View(ref, hash, now);
  view.value_ = {};
  view.stored_size_ = pool_.At(ref).stored_size();
  view.info_.stub = true;
  return view;
}

ItemView Inventory::StubView(Ref ref, Key key, Tick now, std::string_view value) {
  ItemView view = View(ref, key.hash, now);
  view.key_ = key.text;
  view.value_ = {nullptr, value, kNoRef, value.size()};
  view.ref_ = kNoRef;
  return view;
}

void Inventory::NoteStubRead(Caller caller, uint64_t hash, Ref ref) {
  Item& item = pool_.At(ref);
  item.Access(caller.now, Item::kFetched | MarksForUse(item.marks()));
  flash_.CountHit();
  if (curve_.Samples(hash))
    curve_.OnHit(hash, item.value_offset() + item.plain_size(), item.expiry(), caller.now);
}

void Inventory::LinkRestored(Stripe& stripe, uint64_t hash, Ref ref, Place queue, bool at_head) {
  const Item& item = pool_.At(ref);
  table_.Insert(stripe, hash, ref);
  SlabClass& slab_class = ClassOf(ref);
  {
    base::SpinGuard guard(slab_class.lock);
    at_head ? slab_class.lru.PushHead(ref, queue, policy()) : slab_class.lru.PushTail(ref, queue);
    CountLinked(slab_class, item);
  }
  NoteExpiry(ref, item.expiry());
  if (queue != Place::kStub && watch_.Samples(hash, Footprint(item, ref)))
    watch_.OnHit(hash, Sight(item, ref));
}

void Inventory::CountLinked(SlabClass& slab_class, const Item& item) {
  slab_class.item_bytes += item.stored_size();
  slab_class.inserted_bytes += item.stored_size();
  CountItems(slab_class, 1);
  if (item.packed()) CountPacked(slab_class, item, 1);
}

void Inventory::CountPacked(SlabClass& slab_class, const Item& item, int change) {
  if (item.stub()) return flash_.Count(item, change);
  slab_class.lru.CountPacked(change);
  dictionaries_.Count(item, change);
}

void Inventory::AdvanceClock(SlabClass& slab_class, size_t bytes, Tick now) {
  slab_class.unclocked_bytes += bytes;
  if (slab_class.unclocked_bytes < pool_.page_size() / 32) return;
  bytes = std::exchange(slab_class.unclocked_bytes, 0);
  slab_class.written_bytes += bytes;
  written_bytes_.fetch_add(bytes, std::memory_order_relaxed);
  pool_.clock().Advance(bytes, now);
}

void Inventory::NoteHold(Caller caller, Key key, Ref ref) {
  Item& item = pool_.At(ref);
  item.Access(caller.now, kMarksForHold);
  if (item.stub()) return;
  if (!policy().segmented) {
    Requeue(ref, Place::kPlain);
  } else if (OnTrial(item.place())) {
    Requeue(ref, Place::kWarm);
  }
  if (watch_.Samples(key.hash, Footprint(item, ref))) watch_.OnHit(key.hash, Sight(item, ref));
}

// Most overwrites only mark the item, and so take no lock but its stripe's.
void Inventory::NoteOverwrite(Caller caller, Key key, Ref ref, bool needed) {
  Item& item = pool_.At(ref);
  item.Mark(Item::kRewritten | (needed ? MarksForUse(item.marks()) : 0));
  const LruPolicy lru_policy = policy();
  const Place place = item.place();
  if (!lru_policy.segmented) {
    Requeue(ref, Place::kPlain);
  } else if (OnTrial(place) && !watch_.families().Replaceable(key.text, Origin::kWrite)) {
    const Arrival arrival{.earned = NextQueue(place, item.marks()), .expiry = item.expiry()};
    Requeue(ref, QueueFor(arrival, lru_policy, caller.now));
  } else if (IsFresh(place) && (item.marks() & Item::kActive) == 0) {
    const Place queue = QueueFor({.expiry = item.expiry()}, lru_policy, caller.now);
    if (queue != place) Requeue(ref, queue);
  }
  SampleWrite(caller, key, ref, Origin::kWrite, needed);
}

void Inventory::SampleWrite(Caller caller, Key key, Ref ref, Origin origin, bool needed) {
  const Item& item = pool_.At(ref);
  if (watch_.MaySample(key.hash) || watch_.Samples(key.hash, Footprint(item, ref))) {
    watch_.OnWrite(key, Sight(item, ref), origin, needed, caller.now);
  }
  if (curve_.Samples(key.hash)) curve_.OnWrite(key.hash, item.stored_size(), item.expiry());
}

void Inventory::NoteReadMiss(Caller caller, uint64_t hash) {
  ghosts_.NoteMiss(hash);
  if (watch_.MaySample(hash)) watch_.OnMiss(hash, /*read=*/true, caller.now);
  if (curve_.Samples(hash)) curve_.OnMiss(hash, caller.now);
}

void Inventory::NoteDelete(uint64_t hash) {
  if (ghosts_.fitted()) ghosts_.Take(hash);
  if (watch_.MaySample(hash)) watch_.OnDelete(hash);
  if (curve_.Samples(hash)) curve_.OnDelete(hash);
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
  backup_.NoteRemoval(pool_.At(ref), /*dead=*/true);
  Unlink(stripe, hash, ref);
}

void Inventory::UnlinkFromClass(SlabClass& slab_class, Ref ref) {
  const Item& item = pool_.At(ref);
  backup_.NoteRemoval(pool_.At(ref), /*dead=*/false);
  slab_class.lru.Remove(ref);
  slab_class.item_bytes -= item.stored_size();
  CountItems(slab_class, -1);
  if (item.packed()) CountPacked(slab_class, item, -1);
  if (item.pins() == 0) Free(slab_class, ref);
}

void Inventory::CountItems(SlabClass& slab_class, int change) {
  constexpr int kReportEvery = 32;
  slab_class.unreported_items += change;
  if (std::abs(slab_class.unreported_items) >= kReportEvery) {
    table_.NoteItems(std::exchange(slab_class.unreported_items, 0));
    table_.NeedsResize() ? CallHousekeeperSoon() : CallHousekeeper(false);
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
      backup_.NoteRemoval(pool_.At(ref), /*dead=*/true);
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

void Inventory::NoteRoomMade(SlabClass& slab_class, size_t bytes) {
  const uint64_t before = slab_class.evicted_bytes;
  slab_class.evicted_bytes += bytes;
  // With each quarter of a page.
  if ((before ^ slab_class.evicted_bytes) >= pool_.page_size() / 4) CallHousekeeperSoon();
}

void Inventory::NoteEviction(SlabClass& slab_class, Ref ref, uint64_t hash, Tick now) {
  const Item& item = pool_.At(ref);
  Counts<ClassEvent>& events = slab_class.events;
  ++events[ClassEvent::kEvicted];
  events[ClassEvent::kEvictedWithExpiry] += item.expiry() != kNever;
  events[ClassEvent::kEvictedUnfetched] += (item.marks() & Item::kFetched) == 0;
  events[ClassEvent::kEvictedActive] += IsActive(item.place(), item.marks());
  slab_class.last_evicted_idle_seconds = item.idle_seconds(now);
  if (!ghosts_.fitted()) FitGhosts();
  ghosts_.NoteEviction(hash, item.place());
  NoteRoomMade(slab_class, Footprint(item, ref));
  if (EvictionObserver* const observer = eviction_observer_.load(std::memory_order_acquire)) {
    observer->OnEviction(now, item.key(), View(ref, hash, now).info());
  }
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

void Inventory::SetBackup(Backup* backup) {
  sequencer_.SetBackup(backup);
  backup_.Set(backup);
  table_.WaitForStripes();
}

void Inventory::SetPolicy(const Tuning& tuning) {
  policy_ = {.temporary_ttl = tuning.temporary_ttl,
             .hot_percent = static_cast<uint8_t>(std::min(tuning.hot_percent, 100U)),
             .warm_percent = static_cast<uint8_t>(std::min(tuning.warm_percent, 100U)),
             .segmented = tuning.segmented};
}

void Inventory::SetLruHorizon(Age age) {
  horizon_given_ = true;
  watch_.SetLruHorizon(age);
  shield_ = shield_ * 0.75F;
}

void Inventory::FitWatch() {
  const size_t most = std::max<size_t>(source_.max_pages(), 1) * pool_.page_size();
  watch_.SetRoom(pages() * pool_.page_size(), most,
                 std::max<size_t>(pool_.total_pages(), 1) * pool_.page_size());
  if (!horizon_given_) watch_.SetLruHorizon(static_cast<Age>(most));
}

void Inventory::FitGhosts() {
  // The two tables together stay within a twelfth of the memory that they describe.
  const size_t bytes = pages() * pool_.page_size();
  const size_t left = bytes / 12 - std::min(bytes / 12, table_.buckets() * sizeof(Ref));
  ghosts_.Fit(table_.rough_items(), std::min(left, bytes / 32));
}

void Inventory::AddPage(SlabClass& slab_class, PageId page) {
  slab_class.slab.AddPage(page);
  slab_class.granted_at = pool_.clock().now();
  ++pages_;
  FitWatch();
  CallHousekeeperSoon();
}

void Inventory::RemoveDrainedPage(SlabClass& slab_class, PageId page) {
  slab_class.slab.RemoveDrained(page);
  --pages_;
  FitWatch();
  // Its dictionaries' pages may be all that it has left to give.
  CallHousekeeper(dictionary_pages() != 0 && pages() <= dictionary_pages());
}

void Inventory::CallHousekeeper(bool now) {
  if (!called_.load(std::memory_order_relaxed)) called_ = true;
  if (now) source_.Wake();
}

}  // namespace slabcached::cache
