#ifndef SLABCACHED_CACHE_ENGINE_SPILLER_H_
#define SLABCACHED_CACHE_ENGINE_SPILLER_H_

#include <array>
#include <atomic>
#include <cstdint>

#include "cache/engine/allocator.h"
#include "cache/engine/inventory.h"
#include "cache/engine/replacer.h"
#include "cache/flash_store.h"

namespace slabcached::cache {

// A victim that has been claimed for the flash.
struct Leaver {
  std::array<char, kMaxKeySize> key;
  size_t key_size = 0;  // 0 until there is one.
  SpillOffer offer;

  explicit operator bool() const { return key_size != 0; }
};

// Swaps items for stubs, and back. Whoever is about to evict an item claims it here, lets go of its
// class, and spills it: so the flash gets just what the policy gives up, and no memory has to be
// kept free for it. Safe from any thread.
class Spiller {
 public:
  Spiller(Inventory& inventory, Allocator& allocator, Replacer& replacer)
      : inventory_(inventory), allocator_(allocator), replacer_(replacer) {}

  // Whether the store will take the victim. If so, other evictions pass it over.
  bool Claim(SlabClass& slab_class, Ref victim, Tick now, Leaver& leaver)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  // Under no spin lock. False if the item stays as it is. Either way `leaver` is empty afterwards.
  bool Spill(Leaver& leaver, Tick now, Allocator::Effort effort);

  // Offers a page that the class `from` has just emptied. Stubs take it if emptying pages has used
  // up their room, since they could get none meanwhile.
  bool Keeps(PageId page, ClassId from, Tick now);

  // See Stubs::BringBack and Replacer::Restore.
  bool BringBack(Caller caller, Key key, const FetchedValue& fetched, bool needed);
  Outcome Restore(Caller caller, Key key, const FillRequest& request, const FillGate* gate);

  // For the Housekeeper's thread.
  void Maintain(Tick now);
  void set_compress(bool compress) { compress_ = compress; }

 private:
  // An item's value, held still while it is written, and what its stub must have.
  struct Source;

  bool Read(Key key, Tick now, Source& source);
  void NoteNeed(size_t stub_size, Tick now);
  // So that stubs have a page before emptying one needs them.
  void SpillFirst(Tick now);
  void ReviewHorizon();

  Inventory& inventory_;
  Allocator& allocator_;
  Replacer& replacer_;
  std::atomic<bool> compress_{true};
  std::atomic<ClassId> in_need_{kPoolClass};

  // As of the last review.
  uint64_t reviewed_at_ = 0;
  uint64_t stub_hits_ = 0;
  uint64_t regrets_ = 0;
  double favour_ = 1;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_ENGINE_SPILLER_H_
