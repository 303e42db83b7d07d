#ifndef SLABCACHED_CACHE_UPKEEP_CLASS_LEARNER_H_
#define SLABCACHED_CACHE_UPKEEP_CLASS_LEARNER_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "cache/engine/inventory.h"
#include "cache/upkeep/page_mover.h"

namespace slabcached::cache {

// A new chunk size inside a class, and the bytes that it would save for each of the class's items.
struct ClassSplit {
  size_t chunk_size = 0;
  double saving_per_item = 0;
};

// The best split for a class whose items have these sizes, if any saves memory.
std::optional<ClassSplit> BestSplit(std::vector<uint32_t> sizes, size_t chunk_size,
                                    size_t smallest_chunk, size_t page_size);

// Fits a cache's classes to the sizes that it holds. Where a sample of a class's items shows that a
// tighter class would free whole pages, it adds one and moves those items over. A learned class
// that no longer pays is emptied into the next larger one. For one thread at a time.
class ClassLearner {
 public:
  ClassLearner(Inventory& inventory, PageMover& mover) : inventory_(inventory), mover_(mover) {}

  // Does about a page's worth of work. True if there is more.
  bool Step(Tick now, bool learn);

 private:
  // The least that a class must save.
  double Threshold() const;
  bool Examine(SlabClass& slab_class);
  bool RetireIfUnused(SlabClass& slab_class, Tick now);
  std::vector<uint32_t> SampleSizes(SlabClass& slab_class);

  void StartRefit(SlabClass& slab_class);
  void RefitNextPage(Tick now);
  // Where an item of `size` in the class being refitted should go instead, if anywhere.
  std::optional<ClassId> BetterClass(size_t size) const;
  // False if there is no memory to move it to.
  bool RefitItem(Ref ref, uint32_t slot, Tick now);
  Ref TakeChunk(ClassId id, Tick now);

  Inventory& inventory_;
  PageMover& mover_;
  // Each class's inserted_bytes when it was last examined.
  std::array<uint64_t, kClassIds> examined_at_{};
  // The class whose items are being moved, the pages still to look at, and whether this pass over
  // them has moved any.
  SlabClass* refitting_ = nullptr;
  std::vector<PageId> pages_left_;
  bool moved_any_ = false;
  // When each class that is being retired may next be tried again.
  std::array<Tick, kClassIds> retry_at_{};
  uint64_t random_ = 1;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_UPKEEP_CLASS_LEARNER_H_
