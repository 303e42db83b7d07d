#ifndef SLABCACHED_CACHE_POLICY_GHOST_TABLE_H_
#define SLABCACHED_CACHE_POLICY_GHOST_TABLE_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "base/mutex.h"
#include "cache/memory/doubling_array.h"
#include "cache/memory/item.h"

namespace slabcached::cache {

// Fingerprints of keys that have no item: those that were evicted, and those that a read has just
// missed. It has a slot for about every item held. Safe from any thread; threads may overwrite each
// other's entries, which costs only accuracy.
class GhostTable {
 public:
  struct Past {
    bool missed = false;  // So a write of it is a refill.
    // The queue that it has earned by being missed after its eviction.
    std::optional<Place> earned{};
  };

  void NoteEviction(uint64_t hash, Place queue);
  void NoteMiss(uint64_t hash);
  // Forgets the key.
  Past Take(uint64_t hash);
  void Prefetch(uint64_t hash) const { __builtin_prefetch(&Slot(hash)); }

  // Sizes the table for a cache of `items`. Until the first call it has the least size.
  void Fit(size_t items, size_t budget_bytes);
  bool fitted() const { return fitted_.load(std::memory_order_relaxed); }
  size_t bytes() const { return fitted() ? size_.load() * sizeof(uint32_t) : 0; }

 private:
  // A slot holds two keys, so that misses on new keys push out no evicted one. From the top: the
  // fingerprint of a missed key, that of an evicted one, and whether that had been reused.
  static constexpr uint32_t kMissedMask = 0xffff0000;
  static constexpr uint32_t kEvictedMask = 0xfffe;
  static constexpr uint32_t kWasReused = 1;

  static uint32_t Fingerprint(uint64_t hash, uint32_t mask) {
    const uint32_t fingerprint = (hash >> 32) & mask;
    return fingerprint != 0 ? fingerprint : mask;
  }
  std::atomic<uint32_t>& Slot(uint64_t hash) const {
    return slots_[hash & (size_.load(std::memory_order_acquire) - 1)];
  }

  std::atomic<size_t> size_{DoublingArray::kFirstSize};
  std::atomic<bool> fitted_{false};
  DoublingArray slots_;
  base::Mutex resize_mutex_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_POLICY_GHOST_TABLE_H_
