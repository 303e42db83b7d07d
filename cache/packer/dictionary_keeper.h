#ifndef SLABCACHED_CACHE_PACKER_DICTIONARY_KEEPER_H_
#define SLABCACHED_CACHE_PACKER_DICTIONARY_KEEPER_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "base/mutex.h"
#include "cache/engine/inventory.h"
#include "cache/memory/page_source.h"
#include "cache/packed_value.h"

namespace slabcached::cache {

// Gives dictionaries their slots, and frees each with its last item or at a flush. They live on the
// heap, so the cache pays for them with pages that it holds and does not use. Safe from any thread
// that holds none of the cache's locks.
class DictionaryKeeper {
 public:
  // The right to link items that name a slot. It must not outlive the keeper.
  class Lease {
   public:
    Lease(Lease&& other) noexcept
        : keeper_(std::exchange(other.keeper_, nullptr)),
          slot_(other.slot_),
          flushed_below_(other.flushed_below_) {}
    Lease& operator=(Lease&&) = delete;
    ~Lease() {
      if (keeper_ != nullptr) --keeper_->leases_[slot_];
    }

    size_t slot() const { return slot_; }
    // False once there has been a flush. It must hold under the stripe that links an item, after
    // the item has its sequence number: so every item of a dictionary dies in the flush that frees
    // it.
    bool good() const { return keeper_->inventory_.sequencer().flushed_below() == flushed_below_; }

   private:
    friend class DictionaryKeeper;
    Lease(DictionaryKeeper& keeper, size_t slot, uint64_t flushed_below)
        : keeper_(&keeper), slot_(slot), flushed_below_(flushed_below) {
      ++keeper.leases_[slot];
    }

    DictionaryKeeper* keeper_;
    size_t slot_;
    uint64_t flushed_below_;
  };

  struct Held {
    size_t slot = 0;
    std::shared_ptr<const Dictionary> dictionary;
  };

  DictionaryKeeper(Inventory& inventory, PageDonor& own_pages)
      : inventory_(inventory), own_pages_(own_pages) {}
  ~DictionaryKeeper();

  // Finds the dictionary's slot, or gives it one. Null is packing without one. Nothing if there is
  // no slot or no page for it, or if there has been a flush since `flushed_below` was read.
  std::optional<Lease> Admit(const std::shared_ptr<const Dictionary>& dictionary,
                             uint64_t flushed_below, Tick now, bool may_evict);
  // Null for slot 0, and after a flush.
  std::shared_ptr<const Dictionary> Get(const Lease& lease) const;
  std::vector<Held> List() const;
  size_t count() const { return count_; }
  bool has_free_slot() const;

  // Frees what is no longer needed.
  void Tidy(Tick now);

 private:
  bool IsFree(size_t slot) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void DropUnneeded() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Holds the pages for the dictionaries and `more` bytes, and no others. False if it gets too few.
  bool Pay(size_t more, Tick now, bool may_evict) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Return(PageId page) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Inventory& inventory_;
  PageDonor& own_pages_;
  std::array<std::atomic<int>, DictionarySlots::kSlots> leases_{};
  std::atomic<size_t> count_{0};
  // Also guards changes of the slots' dictionaries.
  mutable base::Mutex mutex_;
  // The sequencer's, when the dictionaries were admitted.
  uint64_t flushed_below_ ABSL_GUARDED_BY(mutex_) = 0;
  std::vector<PageId> pages_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_PACKER_DICTIONARY_KEEPER_H_
