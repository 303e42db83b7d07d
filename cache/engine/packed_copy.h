#ifndef SLABCACHED_CACHE_ENGINE_PACKED_COPY_H_
#define SLABCACHED_CACHE_ENGINE_PACKED_COPY_H_

#include <optional>
#include <string_view>

#include "absl/container/fixed_array.h"
#include "cache/engine/inventory.h"
#include "cache/item_view.h"
#include "cache/packed_value.h"

namespace slabcached::cache {

// A packed item, copied out so that it can be unpacked once its stripe is unlocked.
class PackedCopy {
 public:
  // The item is live, and its stripe is locked.
  PackedCopy(Inventory& inventory, Ref ref, uint64_t hash, Tick now);
  PackedCopy(const PackedCopy&) = delete;
  PackedCopy& operator=(const PackedCopy&) = delete;

  const ItemView& view() const { return view_; }
  const PackedValue& packed() const { return packed_; }
  uint64_t sequence() const { return sequence_; }
  // Under no lock. Only the first call does the work.
  std::string_view Unpack();
  // Has that count as a use of the item, enough of which make it plain again.
  void CountAsRead() { read_ = true; }

 private:
  ItemView view_;
  const uint64_t hash_;
  const Tick now_;
  const uint64_t sequence_;
  bool read_ = false;
  PackedValue packed_;
  absl::FixedArray<char, 1024> key_and_bytes_;
  std::optional<absl::FixedArray<char, 4096>> plain_;
};

// Shows a linked item as a Cursor does, unless it is dead. Its stripe is locked.
void VisitIfLive(Inventory& inventory, Ref ref, uint64_t hash, Tick now, ItemVisitor visit);

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_ENGINE_PACKED_COPY_H_
