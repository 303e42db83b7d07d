#include "cache/engine/allocator.h"

#include <algorithm>
#include <chrono>
#include <limits>
#include <thread>
#include <utility>

#include "cache/engine/eviction.h"
#include "cache/engine/spiller.h"

namespace slabcached::cache {

namespace {

// All attempts fail when what they could free is in another thread's hands, which soon passes.
constexpr int kRounds = 12;
// Later rounds sleep first, for 5 ms in all.
constexpr int kQuickRounds = 4;
// Most pins go by themselves in a moment, and taking one back can cost its holder dearly.
constexpr int kRoundsThatSparePins = 2;

// How overdue an item must be for a writer to evict it without looking for a page first. The
// rebalancer evens out smaller differences in the background.
constexpr float kDue = 0.75;

void PauseAfter(int round) {
  if (round < kQuickRounds) {
    std::this_thread::yield();
  } else {
    std::this_thread::sleep_for(std::chrono::microseconds(20 << (round - kQuickRounds)));
  }
}

}  // namespace

Ref Allocator::Allocate(Tick now, size_t size, Effort effort) {
  return size > inventory_.classes().largest_chunk() ? AllocateChain(now, size, effort)
                                                     : AllocateChunk({now, size}, effort);
}

Ref Allocator::AllocateFree(Tick now, size_t size, size_t chunk_size) {
  ClassTable& classes = inventory_.classes();
  if (size <= chunk_size && chunk_size <= classes.largest_chunk()) {
    SlabClass& slab_class = classes.Get(classes.For(chunk_size));
    Request request{now, size};
    base::SpinGuard guard(slab_class.lock);
    if (slab_class.slab.chunk_size() == chunk_size) {
      if (const Ref ref = Take(slab_class, request, Victims::kNone); ref != kNoRef) return ref;
    }
  }
  return Allocate(now, size, Effort::kFreeMemoryOnly);
}

Ref Allocator::AllocateStub(Tick now, size_t size, Effort effort) {
  SlabClass& slab_class = inventory_.classes().Get(inventory_.classes().For(size));
  Request request{
      .now = now, .size = size, .for_stub = true, .at_home = effort == Effort::kOnceAtHome};
  if (effort == Effort::kOnce || request.at_home) GrowEarly(slab_class, request);
  if (effort != Effort::kNoPageMove) return AllocateChunk(request, effort);
  for (const Victims victims : {Victims::kNone, Victims::kAny}) {
    for (SlabClass* home : {&slab_class, Lender(slab_class.id, 2 * size)}) {
      if (home == nullptr) continue;
      base::SpinGuard guard(home->lock);
      if (const Ref ref = Take(*home, request, victims); ref != kNoRef) return ref;
    }
  }
  return kNoRef;
}

void Allocator::GrowEarly(SlabClass& slab_class, const Request& request) {
  const Tick now = request.now;
  constexpr size_t kMostKeptFree = 2048;
  constexpr size_t kLookEvery = 32;
  float overdue = 0;
  {
    base::SpinGuard guard(slab_class.lock);
    const size_t free = slab_class.slab.free_chunks();
    if (free == 0 || free % kLookEvery != 0 || slab_class.lru.size() == 0 ||
        free > std::min(slab_class.slab.chunks_per_page() / 4, kMostKeptFree)) {
      return;
    }
    overdue = slab_class.lru.OverdueAt(inventory_.Terms(now), 0);
  }
  std::optional<PageId> page = inventory_.source().TakeFree();
  if (!page) {
    page = Givers(request).ReclaimOverdue(now, slab_class.id, overdue, own_pages_,
                                          ClassBit(slab_class.id));
  }
  if (!page) return;
  base::SpinGuard guard(slab_class.lock);
  inventory_.AddPage(slab_class, *page);
  slab_class.last_pressure = now;
}

PageSource& Allocator::Givers(const Request& request) {
  PageSource& source = inventory_.source();
  return request.at_home && source.MayEvict() ? inventory_.home() : source;
}

size_t Allocator::PartsFor(size_t size) const {
  const size_t chunk = inventory_.classes().chunk_size(kChainClass);
  const size_t per_part = chunk - kItemHeaderSize;
  return (size + Item::kChainFieldSize - chunk + per_part - 1) / per_part;
}

bool Allocator::Suits(Ref ref, size_t size) const {
  const PagePool& pool = inventory_.pool();
  if (!pool.At(ref).chained()) return size <= pool.ChunkSizeOf(ref);
  if (size <= inventory_.classes().largest_chunk()) return false;
  size_t parts = 0;
  for (Ref part = pool.At(ref).first_part(); part != kNoRef; part = pool.At(part).next) ++parts;
  return parts == PartsFor(size);
}

Ref Allocator::AllocateChain(Tick now, size_t size, Effort effort) {
  const size_t chunks = 1 + PartsFor(size);
  // Do not empty the cache for a value that can never fit.
  if (chunks * inventory_.classes().chunk_size(kChainClass) >
      inventory_.source().ReachablePages() * inventory_.pool().page_size()) {
    CountFailure(inventory_.classes().Get(kChainClass));
    return kNoRef;
  }
  base::MutexLock one_at_a_time(chain_mutex_);
  Request request{now, size};
  for (size_t taken = 0; taken < chunks; ++taken) {
    request.last = AllocateChunk(request, effort);
    if (request.last == kNoRef) {
      if (request.head != kNoRef) inventory_.Free(request.head);
      return kNoRef;
    }
    if (taken == 0) request.head = request.last;
  }
  return request.head;
}

Ref Allocator::AllocateChunk(Request request, Effort effort) {
  ClassTable& classes = inventory_.classes();
  request.at_home = effort == Effort::kOnceAtHome;
  if (request.at_home) inventory_.NoteAtHome(request.now);
  const bool once = effort == Effort::kOnce || request.at_home;
  for (int round = 0;; ++round) {
    SlabClass& slab_class = classes.Get(classes.For(request.size));
    if (effort == Effort::kFreeMemoryOnly) {
      const Ref ref = TakeOrBorrow(slab_class, request, Victims::kNone);
      return ref != kNoRef ? ref : TakeFromLarger(slab_class, request, Victims::kNone);
    }
    for (const Attempt attempt : kAttempts) {
      if (once && attempt == Attempt::kLargerClass) return kNoRef;
      const Ref ref = inventory_.flash().spiller() == nullptr || request.for_stub
                          ? Try(attempt, slab_class, request, round)
                          : TrySpilling(attempt, slab_class, request, round);
      if (ref != kNoRef) return ref;
    }
    if (GivesUp(slab_class, request.now, round)) {
      CountFailure(slab_class);
      return kNoRef;
    }
    PauseAfter(round);
  }
}

Ref Allocator::Try(Attempt attempt, SlabClass& slab_class, Request& request, int round) {
  PageSource& source = Givers(request);
  switch (attempt) {
    case Attempt::kDueItem:
      return TakeOrBorrow(slab_class, request, Victims::kDue);
    case Attempt::kOverduePage:
      return TakeWith(ReclaimOverdue(slab_class, request), slab_class, request);
    case Attempt::kAnyItem:
      return TakeOrBorrow(slab_class, request, Victims::kAny);
    case Attempt::kAnyPage:
    case Attempt::kLastPage:
      return TakeWith(
          source.Reclaim(request.now, slab_class.id, attempt == Attempt::kLastPage, own_pages_),
          slab_class, request);
    case Attempt::kLargerClass:
      return TakeFromLarger(slab_class, request, Victims::kAny);
    case Attempt::kPinnedPage:
      if (round < kRoundsThatSparePins) return kNoRef;
      if (const auto page = source.ReclaimPinned(request.now, slab_class.id, own_pages_)) {
        return TakeWith(page, slab_class, request);
      }
      return TakeOrBorrow(slab_class, request, Victims::kAny);
  }
  return kNoRef;
}

Ref Allocator::TrySpilling(Attempt attempt, SlabClass& slab_class, Request& request, int round) {
  // Other writers may take what it frees, or that may lie on a page that is being emptied.
  constexpr int kMostSpills = 64;
  Leaver leaver;
  request.leaver = &leaver;
  for (int spills = 1;; ++spills) {
    const Ref ref = Try(attempt, slab_class, request, round);
    if (!leaver) {
      request.leaver = nullptr;
      return ref;
    }
    if (!inventory_.flash().spiller()->Spill(
            leaver, request.now, request.at_home ? Effort::kOnceAtHome : Effort::kOnce) ||
        spills == kMostSpills) {
      request.leaver = nullptr;
    }
  }
}

Ref Allocator::TakeOrBorrow(SlabClass& slab_class, Request& request, Victims victims) {
  const size_t allowance = inventory_.pool().page_size() / 4;
  {
    base::SpinGuard guard(slab_class.lock);
    if (!slab_class.slab.pages().empty() || slab_class.borrowed_bytes >= allowance ||
        slab_class.id == kChainClass) {
      return Take(slab_class, request, victims);
    }
  }
  // A size that is rare so far uses a slightly larger class, rather than open a page.
  SlabClass* const lender = Lender(slab_class.id, 2 * request.size);
  {
    base::SpinGuard guard(slab_class.lock);
    slab_class.borrowed_bytes += lender == nullptr ? allowance : request.size;
  }
  SlabClass& home = lender == nullptr ? slab_class : *lender;
  base::SpinGuard guard(home.lock);
  return Take(home, request, victims);
}

Ref Allocator::TakeFromLarger(SlabClass& slab_class, Request& request, Victims victims) {
  SlabClass* const lender = Lender(slab_class.id, inventory_.classes().largest_chunk());
  if (lender == nullptr) return kNoRef;
  base::SpinGuard guard(lender->lock);
  return Take(*lender, request, victims);
}

Ref Allocator::TakeWith(std::optional<PageId> page, SlabClass& slab_class, Request& request) {
  if (!page) return kNoRef;
  base::SpinGuard guard(slab_class.lock);
  inventory_.AddPage(slab_class, *page);
  slab_class.last_pressure = request.now;
  return Take(slab_class, request, Victims::kNone);
}

Ref Allocator::Take(SlabClass& slab_class, Request& request, Victims victims) {
  // The class may have been retired and given another size since it was looked up.
  const bool chained = request.size > inventory_.classes().largest_chunk();
  if (chained != (slab_class.id == kChainClass) ||
      (!chained && slab_class.slab.chunk_size() < request.size)) {
    return kNoRef;
  }
  if (slab_class.slab.free_chunks() == 0) {
    if (const std::optional<PageId> page = inventory_.source().TakeFree()) {
      inventory_.AddPage(slab_class, *page);
    } else if (victims != Victims::kNone) {
      MakeRoom(slab_class, request, victims);
    }
  }
  const Ref ref = slab_class.slab.Take();
  if (ref != kNoRef) Prepare(ref, chained, request);
  return ref;
}

void Allocator::Prepare(Ref ref, bool chained, const Request& request) {
  const PagePool& pool = inventory_.pool();
  Item& chunk = pool.At(ref);
  if (request.head == kNoRef) {
    chunk.Reset(Place::kLoose, chained);
    if (chained) chunk.set_first_part(kNoRef);
    return;
  }
  chunk.Reset(Place::kPart);
  chunk.hash_next.store(request.head, std::memory_order_relaxed);
  chunk.prev = request.last;
  chunk.next = kNoRef;
  pool.At(request.last).set_following_part(ref);
}

void Allocator::MakeRoom(SlabClass& slab_class, Request& request, Victims victims) {
  const Tick now = request.now;
  if (!inventory_.source().MayEvict()) {
    for (size_t queue = 0; queue < kQueues; ++queue) {
      if (DropDeadTail(slab_class, static_cast<Place>(queue), now)) return;
    }
    return;
  }
  // Eviction comes to the other tails by itself.
  if (!DropDeadTail(slab_class, Place::kTemp, now)) {
    const LruTerms terms = inventory_.Terms(now);
    const SegmentedLru::Victim victim = slab_class.lru.Coldest(terms);
    if (victim.ref == kNoRef) return;
    const float overdue = OverdueAsTaker(slab_class, victim, terms);
    if (victims == Victims::kDue && overdue < kDue &&
        (slab_class.evicted_bytes >= slab_class.look_again_at ||
         overdue < slab_class.look_again_below) &&
        !inventory_.sequencer().IsDead(inventory_.pool().At(victim.ref), now)) {
      request.spared = overdue;
      return;
    }
    const bool spills =
        request.leaver != nullptr &&
        inventory_.flash().spiller()->Claim(slab_class, victim.ref, now, *request.leaver);
    if (spills || Evict(inventory_, slab_class, victim, now, Inventory::Cause::kRoom)) {
      ++slab_class.events[ClassEvent::kDirectReclaim];
      slab_class.last_pressure = now;
      // The rebalancer brings pages to a class by how early it evicts.
      slab_class.last_evicted_overdue =
          request.at_home ? std::numeric_limits<float>::max() : overdue;
    }
    if (spills) return;
  }
  // What was freed may lie on a page that is being emptied. If more does too, the caller had
  // better wait for a page than hold the lock.
  constexpr int kMostEvictions = 32;
  for (int i = 0; i < kMostEvictions && slab_class.slab.free_chunks() == 0; ++i) {
    if (!EvictOne(inventory_, slab_class, now, Inventory::Cause::kPageMove)) break;
  }
}

float Allocator::OverdueAsTaker(SlabClass& slab_class, SegmentedLru::Victim victim,
                                const LruTerms& terms) const {
  const Place queue = inventory_.pool().At(victim.ref).place();
  const size_t pages = slab_class.slab.pages().size();
  if (slab_class.lru.Shielded(queue, terms)) return 0;
  if (!OnTrial(queue)) return pages < slab_class.floor_pages ? 0 : victim.overdue;
  // Horizons of items on trial are estimates, which a page should not follow to and fro, least of
  // all one that is much of its class.
  return victim.overdue * (1.25F + 1 / static_cast<float>(pages));
}

bool Allocator::DropDeadTail(SlabClass& slab_class, Place queue, Tick now) {
  const Ref ref = slab_class.lru.tail(queue);
  return ref != kNoRef && inventory_.TryDrop(slab_class, ref, now, Inventory::Cause::kReclaim);
}

std::optional<PageId> Allocator::ReclaimOverdue(SlabClass& slab_class, Request& request) {
  const std::optional<float> overdue = std::exchange(request.spared, std::nullopt);
  if (!overdue) return std::nullopt;
  const std::optional<PageId> page =
      Givers(request).ReclaimOverdue(request.now, slab_class.id, *overdue, own_pages_,
                                     automove_ ? ClassBit(slab_class.id) : ~uint64_t{0});
  if (page) return page;
  // A search costs about as much as storing a few large values.
  constexpr size_t kLeastEvictions = 16;
  // A page of stubs stands for many pages of values, so they look again much sooner.
  const size_t most = request.for_stub
                          ? kLeastEvictions * request.size
                          : std::max(inventory_.pool().page_size(), kLeastEvictions * request.size);
  base::SpinGuard guard(slab_class.lock);
  slab_class.look_again_at = slab_class.evicted_bytes + most;
  slab_class.look_again_below = *overdue * 0.9F;
  return std::nullopt;
}

SlabClass* Allocator::Lender(ClassId id, size_t largest) {
  const ClassTable& classes = inventory_.classes();
  if (id == kChainClass) return nullptr;
  for (id = classes.next_larger(id); id != kChainClass && classes.chunk_size(id) <= largest;
       id = classes.next_larger(id)) {
    SlabClass* const lender = classes.Find(id);
    if (lender == nullptr) continue;
    base::SpinGuard guard(lender->lock);
    if (!lender->slab.pages().empty()) return lender;
  }
  return nullptr;
}

// A worker serves other caches too, so it does not sleep in vain twice in one tick.
bool Allocator::GivesUp(SlabClass& slab_class, Tick now, int rounds) {
  if (rounds == kRounds) slab_class.waited_in_vain_at = now;
  return rounds == kRounds || (rounds == kQuickRounds && slab_class.waited_in_vain_at == now) ||
         inventory_.source().Hopeless();
}

void Allocator::CountFailure(SlabClass& slab_class) {
  base::SpinGuard guard(slab_class.lock);
  ++slab_class.events[ClassEvent::kOutOfMemory];
}

}  // namespace slabcached::cache
