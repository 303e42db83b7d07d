#ifndef SLABCACHED_CACHE_ENGINE_ALLOCATOR_H_
#define SLABCACHED_CACHE_ENGINE_ALLOCATOR_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "base/mutex.h"
#include "cache/engine/inventory.h"
#include "cache/memory/page_source.h"

namespace slabcached::cache {

struct Leaver;

// Finds memory for new items, by the attempts below. Safe from any thread that holds none of the
// cache's locks.
class Allocator {
 public:
  enum class Effort : uint8_t {
    kFreeMemoryOnly,
    kNoPageMove,  // Only for AllocateStub, while a page is being emptied.
    kOnce,  // For the background: wastes no chunk, takes no class's last page, and does not wait.
    kOnceAtHome,  // The same, but it takes no page of another cache.
    kMakeRoom,
  };

  Allocator(Inventory& inventory, PageDonor& own_pages)
      : inventory_(inventory), own_pages_(own_pages) {}

  // A loose item with room for `size` bytes, chained if need be, or kNoRef.
  Ref Allocate(Tick now, size_t size, Effort effort = Effort::kMakeRoom);
  // The same from free memory only: if it can, in a class with chunks of just `chunk_size`.
  Ref AllocateFree(Tick now, size_t size, size_t chunk_size);
  // The same for a stub, for which no item of its class is spilled in turn.
  Ref AllocateStub(Tick now, size_t size, Effort effort);
  // Whether Allocate could have returned this loose item for `size`.
  bool Suits(Ref ref, size_t size) const;

  // Whether a class may take overdue pages of the cache's other classes.
  void set_automove(bool automove) { automove_ = automove; }

 private:
  // From the least harm to the most. Each begins by looking for a free chunk or a free page.
  enum class Attempt : uint8_t {
    kDueItem,      // Drops an item of the class that is dead, or has had its time.
    kOverduePage,  // Takes a page of any class whose items are well past that item's age.
    kAnyItem,      // Evicts the class's coldest item after all.
    kAnyPage,      // Takes the page that will be missed least, but no class's last.
    kLargerClass,  // With fewer pages than classes, wasting part of a chunk beats emptying a class.
    kLastPage,
    kPinnedPage,  // Has slow readers let go of their items.
  };
  static constexpr std::array kAttempts = {
      Attempt::kDueItem,     Attempt::kOverduePage, Attempt::kAnyItem,   Attempt::kAnyPage,
      Attempt::kLargerClass, Attempt::kLastPage,    Attempt::kPinnedPage};
  // Which of its own items a class may lose for a chunk.
  enum class Victims : uint8_t { kNone, kDue, kAny };

  struct Request {
    Tick now;
    size_t size;
    // For a chunk of a chain: the item and its last chunk so far, if it has any.
    Ref head = kNoRef;
    Ref last = kNoRef;
    // How overdue the coldest item was that kDueItem spared.
    std::optional<float> spared{};
    // If set, a victim that the flash will take is left here, to be spilled under no lock.
    Leaver* leaver = nullptr;
    bool for_stub = false;
    bool at_home = false;
  };

  size_t PartsFor(size_t size) const;
  Ref AllocateChain(Tick now, size_t size, Effort effort);
  Ref AllocateChunk(Request request, Effort effort);
  Ref Try(Attempt attempt, SlabClass& slab_class, Request& request, int round);

  Ref TrySpilling(Attempt attempt, SlabClass& slab_class, Request& request, int round);
  // Gets stubs a page while they still have room for the items that emptying one will spill.
  void GrowEarly(SlabClass& slab_class, const Request& request);
  // Where to look for a page that must be emptied.
  PageSource& Givers(const Request& request);

  // These return a chunk that is loose, or the next of the request's chain.
  Ref TakeOrBorrow(SlabClass& slab_class, Request& request, Victims victims);
  Ref TakeFromLarger(SlabClass& slab_class, Request& request, Victims victims);
  Ref TakeWith(std::optional<PageId> page, SlabClass& slab_class, Request& request);
  Ref Take(SlabClass& slab_class, Request& request, Victims victims)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  void Prepare(Ref ref, bool chained, const Request& request);

  void MakeRoom(SlabClass& slab_class, Request& request, Victims victims)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  // How overdue the victim counts as, against the pages of other classes.
  float OverdueAsTaker(SlabClass& slab_class, SegmentedLru::Victim victim,
                       const LruTerms& terms) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  bool DropDeadTail(SlabClass& slab_class, Place queue, Tick now)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  std::optional<PageId> ReclaimOverdue(SlabClass& slab_class, Request& request);
  // The nearest class above `id` that has pages and chunks of at most `largest` bytes.
  SlabClass* Lender(ClassId id, size_t largest);
  // After this many rounds of attempts, whether to stop trying.
  bool GivesUp(SlabClass& slab_class, Tick now, int rounds);
  void CountFailure(SlabClass& slab_class);

  Inventory& inventory_;
  PageDonor& own_pages_;
  std::atomic<bool> automove_{true};
  // Chains are built one at a time, or several half-built ones could starve each other.
  base::Mutex chain_mutex_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_ENGINE_ALLOCATOR_H_
