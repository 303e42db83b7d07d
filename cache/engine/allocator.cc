#include "cache/engine/allocator.h"

#include <chrono>
#include <thread>

#include "cache/engine/eviction.h"

namespace slabcached::cache {

namespace {

// An attempt fails when what it could free is in another thread's hands, which soon passes.
constexpr int kAttempts = 12;
// Later attempts sleep first, for 5 ms in all.
constexpr int kQuickAttempts = 4;
// Most pins go by themselves in a moment, and taking one back can cost its holder dearly.
constexpr int kAttemptsThatSparePins = 2;

void PauseAfter(int attempt) {
  if (attempt < kQuickAttempts) {
    std::this_thread::yield();
  } else {
    std::this_thread::sleep_for(std::chrono::microseconds(20 << (attempt - kQuickAttempts)));
  }
}

}  // namespace

Ref Allocator::Allocate(Tick now, size_t size, Effort effort) {
  return size > inventory_.classes().largest_chunk() ? AllocateChain(now, size, effort)
                                                     : AllocateChunk(now, size, effort);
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

Ref Allocator::AllocateChunk(Tick now, size_t size, Effort effort) {
  ClassTable& classes = inventory_.classes();
  for (int attempt = 0;; ++attempt) {
    SlabClass& slab_class = classes.Get(classes.For(size));
    Ref ref = TakeLoose(slab_class, size, now, effort);
    if (ref != kNoRef) return ref;
    if (effort == Effort::kMakeRoom && AddReclaimedPage(slab_class, now, false)) {
      ref = TakeLoose(slab_class, size, now, effort);
      if (ref != kNoRef) return ref;
    }
    // With fewer pages than classes, wasting part of a chunk beats emptying a class.
    if (SlabClass* const lender = Lender(slab_class.id, classes.largest_chunk())) {
      ref = TakeLoose(*lender, size, now, effort);
    }
    if (ref != kNoRef || effort == Effort::kFreeMemoryOnly) return ref;
    if (GivesUp(slab_class, now, attempt)) {
      CountFailure(slab_class);
      return kNoRef;
    }
    if (!AddReclaimedPage(slab_class, now, true)) PrepareRetry(slab_class, now, attempt);
  }
}

Ref Allocator::TakeLoose(SlabClass& slab_class, size_t size, Tick now, Effort effort) {
  const size_t allowance = inventory_.pool().page_size() / 4;
  {
    base::SpinGuard guard(slab_class.lock);
    // The class may have been retired and given another size since it was looked up.
    if (slab_class.id == kChainClass || slab_class.slab.chunk_size() < size) return kNoRef;
    if (!slab_class.slab.pages().empty() || slab_class.borrowed_bytes >= allowance) {
      const Ref ref = Take(slab_class, now, effort);
      if (ref != kNoRef) inventory_.pool().At(ref).Reset(Place::kLoose);
      return ref;
    }
  }
  // A size that is rare so far uses a slightly larger class, rather than open a page.
  SlabClass* const lender = Lender(slab_class.id, 2 * size);
  {
    base::SpinGuard guard(slab_class.lock);
    slab_class.borrowed_bytes += lender == nullptr ? allowance : size;
  }
  return TakeLoose(lender == nullptr ? slab_class : *lender, size, now, effort);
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

Ref Allocator::AllocateChain(Tick now, size_t size, Effort effort) {
  PagePool& pool = inventory_.pool();
  SlabClass& slab_class = inventory_.classes().Get(kChainClass);
  const size_t chunks = 1 + PartsFor(size);
  // Do not empty the cache for a value that can never fit.
  if (chunks * inventory_.classes().chunk_size(kChainClass) >
      inventory_.source().ReachablePages() * pool.page_size()) {
    CountFailure(slab_class);
    return kNoRef;
  }
  base::MutexLock one_at_a_time(chain_mutex_);
  Ref head = kNoRef;
  Ref last = kNoRef;
  int failures = 0;
  for (size_t taken = 0; taken < chunks;) {
    {
      base::SpinGuard guard(slab_class.lock);
      if (const Ref ref = Take(slab_class, now, effort); ref != kNoRef) {
        Item& chunk = pool.At(ref);
        if (taken++ == 0) {
          chunk.Reset(Place::kLoose, /*chained=*/true);
          chunk.set_first_part(kNoRef);
          head = ref;
        } else {
          chunk.Reset(Place::kPart);
          chunk.hash_next.store(head, std::memory_order_relaxed);
          chunk.prev = last;
          chunk.next = kNoRef;
          pool.At(last).set_following_part(ref);
        }
        last = ref;
        failures = 0;
        continue;
      }
    }
    if (effort == Effort::kMakeRoom && AddReclaimedPage(slab_class, now, true)) continue;
    if (effort == Effort::kFreeMemoryOnly || GivesUp(slab_class, now, failures)) {
      if (head != kNoRef) inventory_.Free(head);
      if (effort == Effort::kMakeRoom) CountFailure(slab_class);
      return kNoRef;
    }
    PrepareRetry(slab_class, now, failures++);
  }
  return head;
}

Ref Allocator::Take(SlabClass& slab_class, Tick now, Effort effort) {
  if (const Ref ref = slab_class.slab.Take(); ref != kNoRef) return ref;
  PageSource& source = inventory_.source();
  if (const std::optional<PageId> page = source.TakeFree()) {
    inventory_.AddPage(slab_class, *page);
  } else if (effort == Effort::kMakeRoom) {
    const bool may_evict = source.MayEvict();
    if (!ReclaimDead(slab_class, now, !may_evict) && may_evict &&
        EvictOne(inventory_, slab_class, now, Inventory::Cause::kRoom)) {
      ++slab_class.events[ClassEvent::kDirectReclaim];
      slab_class.last_pressure = now;
    }
    // What was freed may lie on a page that is being emptied. If more does too, the caller had
    // better wait for a page than hold the lock.
    constexpr int kMostEvictions = 32;
    for (int i = 0; i < kMostEvictions && may_evict && slab_class.slab.free_chunks() == 0; ++i) {
      if (!EvictOne(inventory_, slab_class, now, Inventory::Cause::kPageMove)) break;
    }
  }
  return slab_class.slab.Take();
}

bool Allocator::ReclaimDead(SlabClass& slab_class, Tick now, bool search) {
  // Eviction comes to the other tails by itself.
  for (size_t queue = 0; queue < (search ? kQueues : 1); ++queue) {
    const Ref ref = slab_class.lru.tail(static_cast<Place>(queue));
    if (ref != kNoRef && inventory_.TryDrop(slab_class, ref, now, Inventory::Cause::kReclaim)) {
      return true;
    }
  }
  return false;
}

bool Allocator::AddReclaimedPage(SlabClass& slab_class, Tick now, bool last_resort) {
  return AddPage(slab_class, now,
                 inventory_.source().Reclaim(now, slab_class.id, last_resort, own_pages_));
}

void Allocator::PrepareRetry(SlabClass& slab_class, Tick now, int attempts) {
  if (attempts < kAttemptsThatSparePins ||
      !AddPage(slab_class, now,
               inventory_.source().ReclaimPinned(now, slab_class.id, own_pages_))) {
    PauseAfter(attempts);
  }
}

bool Allocator::AddPage(SlabClass& slab_class, Tick now, std::optional<PageId> page) {
  if (!page) return false;
  base::SpinGuard guard(slab_class.lock);
  inventory_.AddPage(slab_class, *page);
  slab_class.last_pressure = now;
  return true;
}

// A worker serves other caches too, so it does not sleep in vain twice in one tick.
bool Allocator::GivesUp(SlabClass& slab_class, Tick now, int attempts) {
  if (attempts == kAttempts) slab_class.waited_in_vain_at = now;
  return attempts == kAttempts ||
         (attempts == kQuickAttempts && slab_class.waited_in_vain_at == now) ||
         inventory_.source().Hopeless();
}

void Allocator::CountFailure(SlabClass& slab_class) {
  base::SpinGuard guard(slab_class.lock);
  ++slab_class.events[ClassEvent::kOutOfMemory];
}

}  // namespace slabcached::cache
