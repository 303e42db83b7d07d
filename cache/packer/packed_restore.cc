#include "cache/packer/packed_restore.h"

#include <algorithm>
#include <optional>

#include "absl/container/fixed_array.h"

namespace slabcached::cache {

Outcome RestorePacked(Inventory& inventory, Replacer& replacer, DictionaryKeeper& keeper,
                      Caller caller, Key key, FillRequest request, const FillGate* gate) {
  const PackedValue& packed = *request.packed;
  if (packed.size > kLargestPacked) return Outcome::kNotFound;
  if (packed.size > replacer.max_value_size()) return Outcome::kTooLarge;
  // Reads can then rely on it.
  absl::FixedArray<char, 4096> bytes(packed.size + Item::kPackedHeaderSize);
  if (!packed.UnpackTo(bytes.data())) return Outcome::kNotFound;

  inventory.sequencer().Settle(caller);
  const uint64_t flushed_below = inventory.sequencer().flushed_below();
  // Not even its dictionary may come back after a flush.
  if (gate != nullptr && gate->flushed()) return Outcome::kExists;
  const size_t size = Item::kPackedHeaderSize + packed.bytes.size();
  // With every optional field, since a packed value must not be chained.
  const ItemLayout most{.key = key.text, .flags = 1, .chosen_cas = 0, .value_size = size};
  if (inventory.source().MayPack() && size <= kLargestPacked &&
      most.size() <= inventory.classes().largest_chunk()) {
    if (const auto lease =
            keeper.Admit(packed.dictionary, flushed_below, caller.now, /*may_evict=*/false)) {
      char* const end =
          std::ranges::copy(Item::PackedHeader(lease->slot(), packed.size), bytes.data()).out;
      std::ranges::copy(packed.bytes, end);
      request.value = {bytes.data(), size};
      return replacer.Restore(caller, key, request, gate, /*packed=*/true,
                              [&lease] { return lease->good(); });
    }
  }
  request.value = {bytes.data(), packed.size};
  request.chunk_size = 0;
  return replacer.Restore(caller, key, request, gate);
}

}  // namespace slabcached::cache
