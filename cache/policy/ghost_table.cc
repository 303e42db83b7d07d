#include "cache/policy/ghost_table.h"

#include <algorithm>

#include "cache/policy/lru.h"

namespace slabcached::cache {

namespace {

constexpr auto kRelaxed = std::memory_order_relaxed;

}  // namespace

void GhostTable::NoteEviction(uint64_t hash, Place queue) {
  std::atomic<uint32_t>& slot = Slot(hash);
  slot.store((slot.load(kRelaxed) & kMissedMask) | Fingerprint(hash, kEvictedMask) |
                 (IsEntry(queue) ? 0 : kWasReused),
             kRelaxed);
}

void GhostTable::NoteMiss(uint64_t hash) {
  std::atomic<uint32_t>& slot = Slot(hash);
  const uint32_t entry = slot.load(kRelaxed);
  const uint32_t fingerprint = Fingerprint(hash, kMissedMask);
  if ((entry & kMissedMask) != fingerprint)
    slot.store((entry & ~kMissedMask) | fingerprint, kRelaxed);
}

GhostTable::Past GhostTable::Take(uint64_t hash) {
  std::atomic<uint32_t>& slot = Slot(hash);
  const uint32_t entry = slot.load(kRelaxed);
  const bool missed = (entry & kMissedMask) == Fingerprint(hash, kMissedMask);
  const bool evicted = (entry & kEvictedMask) == Fingerprint(hash, kEvictedMask);
  if (!missed && !evicted) return {};
  slot.store(entry & (missed ? ~kMissedMask : ~0U) & (evicted ? kMissedMask : ~0U), kRelaxed);
  if (!missed || !evicted) return {.missed = missed};
  return {.missed = true, .earned = (entry & kWasReused) != 0 ? Place::kPopular : Place::kReused};
}

void GhostTable::Fit(size_t items, size_t budget_bytes) {
  const size_t affordable = budget_bytes / sizeof(uint32_t);
  const size_t most = std::max(std::min(items + items / 2, affordable), DoublingArray::kFirstSize);
  if (!resize_mutex_.TryLock()) return;
  const bool was_fitted = fitted_.exchange(true);
  size_t size = size_.load();
  for (; size * 2 <= most && slots_.Extend(size); size *= 2) {
    // An entry does not say which half its key now belongs in, so it goes in both.
    for (size_t i = 0; was_fitted && i < size; ++i) {
      slots_[size + i].store(slots_[i].load(kRelaxed), kRelaxed);
    }
  }
  size_ = size;
  while (size > most + most / 4) {
    size_ = size /= 2;
    slots_.Discard(size);
  }
  resize_mutex_.Unlock();
}

}  // namespace slabcached::cache
