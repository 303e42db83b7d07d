#ifndef SLABCACHED_CACHE_COMPRESSION_DICTIONARY_SLOTS_H_
#define SLABCACHED_CACHE_COMPRESSION_DICTIONARY_SLOTS_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>

#include "cache/memory/item.h"
#include "cache/packed_value.h"

namespace slabcached::cache {

// A cache's dictionaries, by the number that its packed items name them with. Slot 0 stands for
// packing without one. DictionaryKeeper fills and empties the others.
class DictionarySlots {
 public:
  static constexpr size_t kSlots = 12;  // Slot 15 marks a stub.

  struct Slot {
    // Whoever holds the stripe of a live item that names the slot may read it.
    std::shared_ptr<const Dictionary> dictionary;
    // The linked items that name it, and their values' sizes.
    std::atomic<int64_t> items{0};
    std::atomic<int64_t> plain_bytes{0};
    std::atomic<int64_t> packed_bytes{0};
  };

  Slot& operator[](size_t slot) { return slots_[slot]; }
  const Slot& operator[](size_t slot) const { return slots_[slot]; }

  // For a packed item that is linked (1) or unlinked (-1).
  void Count(const Item& item, int64_t change) {
    Slot& slot = slots_[item.dictionary_slot()];
    slot.plain_bytes += change * static_cast<int64_t>(item.plain_size());
    slot.packed_bytes += change * static_cast<int64_t>(item.value_size());
    slot.items += change;
    items_ += change;
  }
  size_t items() const { return items_; }

 private:
  std::atomic<int64_t> items_{0};
  std::array<Slot, kSlots> slots_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_COMPRESSION_DICTIONARY_SLOTS_H_
