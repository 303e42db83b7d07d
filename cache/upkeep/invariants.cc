#include "cache/upkeep/invariants.h"

#include <array>

#include "base/check.h"

namespace slabcached::cache {

namespace {

// Returns how many chunks the item has.
size_t CheckChain(Inventory& inventory, Ref ref) {
  const PagePool& pool = inventory.pool();
  const Item& item = pool.At(ref);
  const size_t chunk_size = pool.ChunkSizeOf(ref);
  SLAB_CHECK(item.value_offset() + item.inline_size() <= chunk_size);
  SLAB_CHECK(item.chained() == (pool.ClassOf(ref) == kChainClass));
  size_t chunks = 1;
  size_t room = item.inline_size();
  for (Ref part = item.first_part(), prev = ref; part != kNoRef; ++chunks) {
    const Item& chunk = pool.At(part);
    SLAB_CHECK(chunk.place() == Place::kPart && chunk.hash_next == ref && chunk.prev == prev);
    SLAB_CHECK(room < item.value_size());
    room += chunk_size - kItemHeaderSize;
    prev = part;
    part = chunk.next;
  }
  SLAB_CHECK(room >= item.value_size());
  return chunks;
}

// Returns how many items are linked.
size_t CheckClass(Inventory& inventory, SlabClass& slab_class) {
  const PagePool& pool = inventory.pool();
  base::SpinGuard guard(slab_class.lock);
  slab_class.slab.CheckInvariants();
  slab_class.lru.CheckInvariants();
  size_t items = 0;
  size_t chunks = 0;
  size_t bytes = 0;
  size_t packed = 0;
  for (const PageId page : slab_class.slab.pages()) {
    for (uint32_t slot = 0; slot < pool.page(page).carved; ++slot) {
      const Ref ref = pool.MakeRef(page, slot);
      const Item& item = pool.At(ref);
      if (item.place() == Place::kFree || item.place() == Place::kPart) continue;
      chunks += CheckChain(inventory, ref);
      // Anything else that is loose has leaked.
      SLAB_CHECK(item.linked() || item.pins() != 0);
      if (!item.linked()) continue;
      SLAB_CHECK(pool.page(page).earliest_expiry <= item.expiry());
      ++items;
      bytes += item.stored_size();
      packed += item.packed() && !item.stub();
      SLAB_CHECK(item.stub() == (item.place() == Place::kStub));
    }
  }
  SLAB_CHECK(items == slab_class.lru.size() && bytes == slab_class.ItemBytes());
  SLAB_CHECK(packed == slab_class.lru.packed());
  SLAB_CHECK(chunks == slab_class.slab.used_chunks());
  return items;
}

}  // namespace

void CheckInvariants(Inventory& inventory) {
  size_t items = 0;
  size_t pages = 0;
  for (SlabClass* slab_class : inventory.classes().All()) {
    items += CheckClass(inventory, *slab_class);
    pages += slab_class->Pages().size();
  }
  SLAB_CHECK(pages + inventory.dictionary_pages() == inventory.pages());

  HashTable& table = inventory.table();
  const size_t slices = table.BeginWalk();
  size_t found = 0;
  size_t stubs = 0;
  std::array<int64_t, DictionarySlots::kSlots> by_slot{};
  for (size_t slice = 0; slice < slices; ++slice) {
    Stripe& stripe = table.stripe(slice);
    base::SpinGuard guard(stripe.lock);
    table.ForEachInSlice(stripe, slice, slices,
                         [&](Ref ref) ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock) {
                           const Item& item = inventory.pool().At(ref);
                           SLAB_CHECK(item.linked());
                           SLAB_CHECK(table.Find(stripe, table.Hash(item.key())) == ref);
                           ++found;
                           stubs += item.stub();
                           if (item.packed() && !item.stub()) ++by_slot[item.dictionary_slot()];
                         });
  }
  table.EndWalk();
  SLAB_CHECK(found == items && stubs == inventory.flash().stubs());
  for (size_t slot = 0; slot < by_slot.size(); ++slot) {
    SLAB_CHECK(by_slot[slot] == inventory.dictionaries()[slot].items);
  }
}

}  // namespace slabcached::cache
