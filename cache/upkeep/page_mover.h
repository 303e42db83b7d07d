#ifndef SLABCACHED_CACHE_UPKEEP_PAGE_MOVER_H_
#define SLABCACHED_CACHE_UPKEEP_PAGE_MOVER_H_

#include <atomic>
#include <cstdint>
#include <optional>
#include <span>
#include <utility>

#include "absl/functional/function_ref.h"
#include "base/clock.h"
#include "base/mutex.h"
#include "cache/engine/inventory.h"
#include "cache/memory/page_source.h"

namespace slabcached::cache {

struct Leaver;

// As a `may_evict`.
inline bool NeverEvict() { return false; }

// Empties pages while requests go on. Live items on a page are copied to other chunks of their
// class, and where there are none, it is the class's coldest items that go. A page with a pinned
// item is skipped. Safe from any thread that holds none of the cache's locks.
class PageMover final : public PageDonor {
 public:
  PageMover(Inventory& inventory, const base::Clock& clock)
      : inventory_(inventory), clock_(clock) {}

  size_t pages() const override { return inventory_.pages(); }
  std::optional<PageOffer> Offer(uint64_t except) override;
  std::optional<PageId> Release(Tick now, ClassId id, absl::FunctionRef<bool()> may_evict) override;
  std::optional<PageId> ReleaseOverdue(Tick now, ClassId id, double least,
                                       absl::FunctionRef<bool()> may_evict) override;
  // For a class that has pages.
  PageOffer OfferOf(SlabClass& slab_class) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  // Empties this very page, if the class still has it.
  bool ReleasePage(Tick now, ClassId id, PageId page, absl::FunctionRef<bool()> may_evict);

  // Whether the class has the page, and nothing on it is pinned.
  bool CanRelease(SlabClass& slab_class, PageId page) const;

  bool busy() const { return busy_; }

 private:
  enum class Step : uint8_t { kDone, kInUse, kNoRoom, kSpilling };
  // A stripe, and its lock's version.
  using Hold = std::pair<const Stripe*, uint32_t>;

  bool Trim(SlabClass& slab_class, Tick now, double least, absl::FunctionRef<bool()> may_evict)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  std::optional<PageId> ReleaseAny(SlabClass& slab_class, Tick now,
                                   absl::FunctionRef<bool()> may_evict)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  std::optional<PageId> Choose(SlabClass& slab_class, std::span<const PageId> except)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_, slab_class.lock);
  bool InUse(SlabClass& slab_class, PageId page) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  // Then it might be emptied with neither spare chunks nor evictions.
  bool MayHoldDead(SlabClass& slab_class, PageId page, Tick now) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  bool WorthDraining(SlabClass& slab_class, PageId page, Tick now,
                     absl::FunctionRef<bool()> may_evict, bool again) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  // The page is draining. Afterwards it has left the class, or is back in use.
  bool Drain(SlabClass& slab_class, PageId page, Tick now, absl::FunctionRef<bool()> may_evict)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  bool AwaitUnlocked(Stripe& stripe) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  bool MakeRoom(SlabClass& slab_class, PageId page, Tick now, absl::FunctionRef<bool()> may_evict);
  Step Sweep(SlabClass& slab_class, PageId page, Tick now, absl::FunctionRef<bool()> may_evict)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Step Vacate(SlabClass& slab_class, Ref ref, Tick now, absl::FunctionRef<bool()> may_evict,
              Leaver* leaver) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_, slab_class.lock);
  void MoveItem(SlabClass& slab_class, Stripe& stripe, uint64_t hash, Ref ref)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock, stripe.lock);
  void MovePart(SlabClass& slab_class, Ref ref) ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  // Whether the flash will take the victim. Spill it under no lock.
  bool Claim(SlabClass& slab_class, Ref victim, Tick now, Leaver& leaver)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  // Claims the coldest item if there is a `leaver`, or else evicts one. False if it does neither.
  bool ClaimOrEvict(SlabClass& slab_class, Tick now, Leaver* leaver)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  bool Spill(Leaver& leaver, Tick now);
  bool GoesToStubs(std::optional<PageId> page, ClassId from, Tick now);
  // The item that a chunk belongs to.
  Ref OwnerOf(Ref ref) const;

  Inventory& inventory_;
  const base::Clock& clock_;
  std::atomic<bool> busy_{false};
  // One page at a time, so that a check of the reserve holds until the page is gone.
  base::Mutex mutex_;
  size_t rotation_ ABSL_GUARDED_BY(mutex_) = 0;
  // A stripe that the last sweep found locked.
  Stripe* in_the_way_ ABSL_GUARDED_BY(mutex_) = nullptr;
  Hold waited_in_vain_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_UPKEEP_PAGE_MOVER_H_
