#include "cache/skim.h"

#include <array>
#include <span>

#include "cache/engine/inventory.h"

namespace slabcached::cache {

bool Skim::Step(Tick now, ItemVisitor visit) {
  constexpr size_t kChunks = 16;
  Inventory& inventory = cache_.inventory();
  while (pages_.empty()) {
    if (id_ == kChainClass) return false;
    if (SlabClass* const next = inventory.classes().Find(++id_)) pages_ = next->Pages();
  }
  const PagePool& pool = inventory.pool();
  const PageId page = pages_.back();
  std::array<Locator, kChunks> found{};
  size_t count = 0;
  {
    SlabClass& slab_class = inventory.classes().Get(id_);
    base::SpinGuard guard(slab_class.lock);
    const uint32_t slots = slab_class.slab.Holds(page) ? pool.page(page).carved : 0;
    for (size_t i = 0; i < kChunks && slot_ < slots; ++i, ++slot_) {
      if (slot_ + kChunks < slots) pool.Prefetch(pool.MakeRef(page, slot_ + kChunks), 1);
      const Item& item = pool.At(pool.MakeRef(page, slot_));
      const Place place = item.place();
      if (item.linked() && UseOf(IsActive(place, item.marks()), SegmentOf(place),
                                 (item.marks() & Item::kFetched) != 0) == use_) {
        found[count++] = LocatorOf(inventory.table().Hash(item.key()));
      }
    }
    if (slot_ >= slots) {
      pages_.pop_back();
      slot_ = 0;
    }
  }
  const std::span<const Locator> locators = std::span(found).first(count);
  if (count != 0) cache_.PrefetchLocated(locators);
  for (const Locator locator : locators) cache_.Visit(now, locator, visit);
  return true;
}

}  // namespace slabcached::cache
