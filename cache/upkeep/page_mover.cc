#include "cache/upkeep/page_mover.h"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstring>
#include <limits>
#include <thread>
#include <utility>

#include "cache/engine/eviction.h"
#include "cache/engine/spiller.h"

namespace slabcached::cache {

namespace {

// How much is done under one hold of the class's lock.
constexpr size_t kBatchItems = 32;
constexpr size_t kBatchBytes = 64 << 10;

size_t BatchSize(size_t chunk_size) {
  return std::clamp<size_t>(kBatchBytes / chunk_size, 1, kBatchItems);
}

}  // namespace

std::optional<PageOffer> PageMover::Offer(uint64_t except) {
  std::optional<PageOffer> best;
  for (ClassId id = 1; id <= kChainClass; ++id) {
    SlabClass* const slab_class = inventory_.classes().Find(id);
    if (slab_class == nullptr || (except & ClassBit(id)) != 0) continue;
    base::SpinGuard guard(slab_class->lock);
    if (slab_class->slab.pages().empty()) continue;
    const PageOffer offer = OfferOf(*slab_class);
    if (!best || offer.CheaperThan(*best)) best = offer;
  }
  return best;
}

PageOffer PageMover::OfferOf(SlabClass& slab_class) const {
  const size_t pages = slab_class.slab.pages().size();
  const bool spare = slab_class.slab.has_spare_page();
  PageOffer offer{.id = slab_class.id,
                  .spare = spare,
                  .last_page = pages == 1 && !spare,
                  .worth = slab_class.worth,
                  .class_pages = pages,
                  .floor = pages <= slab_class.floor_pages && !spare};
  const LruTerms terms = inventory_.Terms(CurrentTick(clock_));
  const auto since_grant =
      static_cast<float>(inventory_.pool().clock().now() - slab_class.granted_at);
  if (spare && since_grant > terms.lru_horizon / 16) {
    // It has had time to use what it was given.
    offer.overdue = std::numeric_limits<float>::max();
  } else if (slab_class.lru.size() != 0) {
    offer.overdue = slab_class.lru.OverdueAt(terms, 1 / static_cast<float>(pages));
  }
  return offer;
}

std::optional<PageId> PageMover::Release(Tick now, ClassId id,
                                         absl::FunctionRef<bool()> may_evict) {
  SlabClass* const slab_class = inventory_.classes().Find(id);
  if (slab_class == nullptr) return std::nullopt;
  base::MutexLock lock(mutex_);
  const std::optional<PageId> page = ReleaseAny(*slab_class, now, may_evict);
  return GoesToStubs(page, id, now) ? ReleaseAny(*slab_class, now, may_evict) : page;
}

std::optional<PageId> PageMover::ReleaseOverdue(Tick now, ClassId id, double least,
                                                absl::FunctionRef<bool()> may_evict) {
  SlabClass* const slab_class = inventory_.classes().Find(id);
  if (slab_class == nullptr) return std::nullopt;
  base::MutexLock lock(mutex_);
  const auto may_lose = [&] { return !std::isinf(least) && may_evict(); };
  if (!Trim(*slab_class, now, least, may_lose)) return std::nullopt;
  const std::optional<PageId> page = ReleaseAny(*slab_class, now, may_lose);
  if (!GoesToStubs(page, id, now)) return page;
  if (!Trim(*slab_class, now, least, may_lose)) return std::nullopt;
  return ReleaseAny(*slab_class, now, may_lose);
}

bool PageMover::GoesToStubs(std::optional<PageId> page, ClassId from, Tick now) {
  Spiller* const spiller = inventory_.flash().spiller();
  return page && spiller != nullptr && spiller->Keeps(*page, from, now);
}

bool PageMover::Trim(SlabClass& slab_class, Tick now, double least,
                     absl::FunctionRef<bool()> may_evict) {
  const size_t wanted =
      inventory_.pool().page_size() / inventory_.classes().chunk_size(slab_class.id);
  // Writers may take what this frees. The page is paid for all the same.
  size_t freed = 0;
  // Items that have been used move on instead, and a class may have nothing else.
  constexpr size_t kLeastSteps = 4096;
  Leaver leaver;
  for (size_t steps = 0; steps < kLeastSteps + 4 * wanted;) {
    if (leaver) Spill(leaver, now);
    base::SpinGuard guard(slab_class.lock);
    if (steps == 0) freed = slab_class.slab.free_chunks();
    for (size_t i = 0; i < kBatchItems && !leaver; ++i, ++steps) {
      if (freed >= wanted) return true;
      if (slab_class.lru.size() == 0 || !may_evict()) return slab_class.slab.has_spare_page();
      const SegmentedLru::Victim victim = slab_class.lru.Step(inventory_.Terms(now));
      if (victim.overdue < least) return false;
      if (victim.ref == kNoRef) continue;
      if (Claim(slab_class, victim.ref, now, leaver)) {
        freed += inventory_.Footprint(inventory_.pool().At(victim.ref), victim.ref) /
                 slab_class.slab.chunk_size();
        continue;
      }
      const size_t used = slab_class.slab.used_chunks();
      TryEvict(inventory_, slab_class, victim.ref, now, Inventory::Cause::kPageMove);
      freed += used - slab_class.slab.used_chunks();
    }
  }
  if (leaver) Spill(leaver, now);
  return false;
}

std::optional<PageId> PageMover::ReleaseAny(SlabClass& slab_class, Tick now,
                                            absl::FunctionRef<bool()> may_evict) {
  // If a chunk stays in use, another page will do. Giving up would cost a younger class one.
  constexpr size_t kPagesTried = 3;
  std::vector<PageId> tried;
  while (tried.size() < kPagesTried) {
    std::optional<PageId> page;
    {
      base::SpinGuard guard(slab_class.lock);
      page = Choose(slab_class, tried);
      if (!page || !WorthDraining(slab_class, *page, now, may_evict, !tried.empty()))
        return std::nullopt;
      slab_class.slab.StartDraining(*page);
    }
    if (Drain(slab_class, *page, now, may_evict)) return page;
    tried.push_back(*page);
  }
  return std::nullopt;
}

// A draining page makes writers evict, so none drains without a chance of leaving.
bool PageMover::WorthDraining(SlabClass& slab_class, PageId page, Tick now,
                              absl::FunctionRef<bool()> may_evict, bool again) const {
  if (slab_class.slab.has_spare_page()) return true;
  if (!again) return may_evict() || MayHoldDead(slab_class, page, now);
  // An earlier try has paid for the page, unless writers have since taken much of its room.
  return 2 * slab_class.slab.free_chunks() >= slab_class.slab.chunks_per_page() && may_evict();
}

bool PageMover::ReleasePage(Tick now, ClassId id, PageId page,
                            absl::FunctionRef<bool()> may_evict) {
  SlabClass& slab_class = inventory_.classes().Get(id);
  base::MutexLock lock(mutex_);
  {
    base::SpinGuard guard(slab_class.lock);
    if (!slab_class.slab.Holds(page) || InUse(slab_class, page)) return false;
    slab_class.slab.StartDraining(page);
  }
  return Drain(slab_class, page, now, may_evict);
}

bool PageMover::CanRelease(SlabClass& slab_class, PageId page) const {
  base::SpinGuard guard(slab_class.lock);
  return slab_class.slab.Holds(page) && !InUse(slab_class, page);
}

// Prefers the page with the least to copy: the emptiest, or the one where evictions will fall.
std::optional<PageId> PageMover::Choose(SlabClass& slab_class, std::span<const PageId> except) {
  constexpr size_t kCandidates = 32;
  const PagePool& pool = inventory_.pool();
  std::optional<PageId> best;
  const auto consider = [&](PageId page) ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock) {
    if (best && pool.page(page).used >= pool.page(*best).used) return;
    if (std::ranges::find(except, page) != except.end()) return;
    if (InUse(slab_class, page)) {
      ++slab_class.events[ClassEvent::kPageBusy];
    } else {
      best = page;
    }
  };
  if (slab_class.slab.free_chunks() >= slab_class.slab.chunks_per_page() / 2) {
    const std::vector<PageId>& open = slab_class.slab.open_pages();
    const size_t stride = open.size() / kCandidates + 1;
    for (size_t i = 0; i < open.size(); i += stride) consider(open[open.size() - 1 - i]);
  }
  for (const Place queue : {Place::kTrial, Place::kReadOnce, Place::kTemp, Place::kHot}) {
    const Ref tail = slab_class.lru.tail(queue);
    if (!best && tail != kNoRef) consider(pool.PageOf(tail));
  }
  const std::vector<PageId>& pages = slab_class.slab.pages();
  for (size_t i = 0; !best && i < std::min(pages.size(), kCandidates); ++i) {
    // Far apart, since a pinned value's pages lie together.
    consider(
        pages[(i * std::max<size_t>(pages.size() / kCandidates, 1) + rotation_) % pages.size()]);
  }
  ++rotation_;
  return best;
}

Ref PageMover::OwnerOf(Ref ref) const {
  const Item& chunk = inventory_.pool().At(ref);
  return chunk.place() == Place::kPart ? chunk.hash_next.load(std::memory_order_relaxed) : ref;
}

bool PageMover::InUse(SlabClass& slab_class, PageId page) const {
  if (slab_class.id != kChainClass && slab_class.slab.chunk_size() < ItemView::kSmallestPinned) {
    return false;
  }
  const PagePool& pool = inventory_.pool();
  for (uint32_t slot = 0; slot < pool.page(page).carved; ++slot) {
    const Item& item = pool.At(OwnerOf(pool.MakeRef(page, slot)));
    if (item.place() == Place::kLoose || item.pins() != 0) return true;
  }
  return false;
}

bool PageMover::MayHoldDead(SlabClass& slab_class, PageId page, Tick now) const {
  return inventory_.pool().page(page).earliest_expiry <= now ||
         inventory_.HasDeadTail(slab_class, now);
}

bool PageMover::Drain(SlabClass& slab_class, PageId page, Tick now,
                      absl::FunctionRef<bool()> may_evict) {
  // A chunk that is being written, or whose stripe is held, is free to move a moment later.
  constexpr int kSweeps = 8;
  busy_ = true;
  Step step = MakeRoom(slab_class, page, now, may_evict) ? Step::kInUse : Step::kNoRoom;
  for (int sweep = 0; sweep < kSweeps && step == Step::kInUse; ++sweep) {
    if (Stripe* const stripe = std::exchange(in_the_way_, nullptr)) {
      if (!AwaitUnlocked(*stripe)) break;
    } else if (sweep != 0) {
      std::this_thread::yield();
    }
    step = Sweep(slab_class, page, now, may_evict);
  }
  in_the_way_ = nullptr;
  busy_ = false;
  base::SpinGuard guard(slab_class.lock);
  if (inventory_.pool().page(page).used != 0) {
    slab_class.slab.StopDraining(page);
    slab_class.events[ClassEvent::kPageBusy] += step == Step::kInUse;
    return false;
  }
  inventory_.RemoveDrainedPage(slab_class, page);
  ++slab_class.events[ClassEvent::kPageReleased];
  return true;
}

// Its holder may have lost its core, and yielding does not always hand it ours. The wait is
// bounded, since the holder may also be this thread, in a callback that writes to another cache.
bool PageMover::AwaitUnlocked(Stripe& stripe) {
  constexpr int kMostNaps = 500;
  const Hold hold{&stripe, stripe.lock.version()};
  if (hold == waited_in_vain_) return false;
  for (int naps = 0; naps < kMostNaps; ++naps) {
    if (stripe.lock.TryLock()) {
      stripe.lock.Unlock();
      return true;
    }
    naps == 0 ? std::this_thread::yield()
              : std::this_thread::sleep_for(std::chrono::microseconds(20));
  }
  waited_in_vain_ = hold;
  return false;
}

// Evicts first, so that no item is copied only to be evicted.
bool PageMover::MakeRoom(SlabClass& slab_class, PageId page, Tick now,
                         absl::FunctionRef<bool()> may_evict) {
  // Writers take the chunks that this frees, so it could otherwise go on for ever.
  const size_t most =
      inventory_.pool().page_size() / inventory_.classes().chunk_size(slab_class.id);
  for (size_t evicted = 0; evicted < most;) {
    Leaver leaver;
    {
      base::SpinGuard guard(slab_class.lock);
      for (size_t i = 0; i < kBatchItems && !leaver; ++i, ++evicted) {
        if (slab_class.slab.free_chunks() >= inventory_.pool().page(page).used) return true;
        if (!may_evict()) return MayHoldDead(slab_class, page, now);
        if (!ClaimOrEvict(slab_class, now, &leaver)) return true;
      }
    }
    if (leaver) Spill(leaver, now);
  }
  return true;
}

bool PageMover::Claim(SlabClass& slab_class, Ref victim, Tick now, Leaver& leaver) {
  Spiller* const spiller = inventory_.flash().spiller();
  return spiller != nullptr && victim != kNoRef && spiller->Claim(slab_class, victim, now, leaver);
}

bool PageMover::ClaimOrEvict(SlabClass& slab_class, Tick now, Leaver* leaver) {
  const SegmentedLru::Victim victim = slab_class.lru.Coldest(inventory_.Terms(now));
  return (leaver != nullptr && Claim(slab_class, victim.ref, now, *leaver)) ||
         Evict(inventory_, slab_class, victim, now, Inventory::Cause::kPageMove);
}

bool PageMover::Spill(Leaver& leaver, Tick now) {
  return inventory_.flash().spiller()->Spill(leaver, now, Allocator::Effort::kNoPageMove);
}

PageMover::Step PageMover::Sweep(SlabClass& slab_class, PageId page, Tick now,
                                 absl::FunctionRef<bool()> may_evict) {
  const PagePool& pool = inventory_.pool();
  Leaver leaver;
  bool may_spill = true;
  for (uint32_t slot = 0;;) {
    if (leaver) may_spill = Spill(leaver, now);
    base::SpinGuard guard(slab_class.lock);
    if (pool.page(page).used == 0) return Step::kDone;
    for (size_t i = BatchSize(slab_class.slab.chunk_size()); i != 0; --i, ++slot) {
      if (slot == pool.page(page).carved) return Step::kInUse;
      const Step step = Vacate(slab_class, pool.MakeRef(page, slot), now, may_evict,
                               may_spill ? &leaver : nullptr);
      if (step == Step::kNoRoom) return step;
      if (step == Step::kSpilling) break;
    }
  }
}

PageMover::Step PageMover::Vacate(SlabClass& slab_class, Ref ref, Tick now,
                                  absl::FunctionRef<bool()> may_evict, Leaver* leaver) {
  const PagePool& pool = inventory_.pool();
  if (pool.At(ref).place() == Place::kFree) return Step::kDone;
  const Ref owner = OwnerOf(ref);
  const Item& item = pool.At(owner);
  if (!item.linked()) return Step::kInUse;
  if (inventory_.TryDrop(slab_class, owner, now, Inventory::Cause::kReclaim)) return Step::kDone;
  while (slab_class.slab.free_chunks() == 0) {
    if (!may_evict()) return Step::kNoRoom;
    if (!ClaimOrEvict(slab_class, now, leaver)) return Step::kInUse;
    if (leaver != nullptr && *leaver) return Step::kSpilling;
    if (pool.At(ref).place() == Place::kFree) return Step::kDone;
  }
  const uint64_t hash = inventory_.table().Hash(item.key()).hash;
  Stripe& stripe = inventory_.table().stripe(hash);
  if (!stripe.lock.TryLock()) {
    in_the_way_ = &stripe;
    return Step::kInUse;
  }
  const bool pinned = item.pins() != 0;
  if (!pinned && ref == owner) MoveItem(slab_class, stripe, hash, ref);
  if (!pinned && ref != owner) MovePart(slab_class, ref);
  stripe.lock.Unlock();
  return pinned ? Step::kInUse : Step::kDone;
}

void PageMover::MoveItem(SlabClass& slab_class, Stripe& stripe, uint64_t hash, Ref ref) {
  const PagePool& pool = inventory_.pool();
  const Ref copy = slab_class.slab.Take();
  Item& item = pool.At(copy);
  item.Reset(Place::kLoose);
  item.CopyFrom(pool.At(ref));
  if (item.chained()) pool.At(item.first_part()).prev = copy;
  for (Ref part = item.first_part(); part != kNoRef; part = pool.At(part).next) {
    pool.At(part).hash_next.store(copy, std::memory_order_relaxed);
  }
  inventory_.table().Remove(stripe, hash, ref, copy);
  slab_class.lru.Replace(ref, copy);
  slab_class.slab.Free(ref);
  inventory_.NoteExpiry(copy,
                        inventory_.sequencer().IsFlushed(item) ? kAlreadyExpired : item.expiry());
  ++slab_class.events[ClassEvent::kItemRescued];
}

void PageMover::MovePart(SlabClass& slab_class, Ref ref) {
  const PagePool& pool = inventory_.pool();
  const Item& old = pool.At(ref);
  const Ref copy = slab_class.slab.Take();
  Item& part = pool.At(copy);
  part.Reset(Place::kPart);
  part.hash_next.store(OwnerOf(ref), std::memory_order_relaxed);
  part.prev = old.prev;
  part.next = old.next;
  std::memcpy(part.bytes() + kItemHeaderSize, old.bytes() + kItemHeaderSize,
              slab_class.slab.chunk_size() - kItemHeaderSize);
  pool.At(part.prev).set_following_part(copy);
  if (part.next != kNoRef) pool.At(part.next).prev = copy;
  slab_class.slab.Free(ref);
  ++slab_class.events[ClassEvent::kChunkRescued];
}

}  // namespace slabcached::cache
