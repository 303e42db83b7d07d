#include "cache/policy/ghost_table.h"

#include <algorithm>
#include <bit>
#include <utility>

namespace slabcached::cache {

namespace {

constexpr auto kRelaxed = std::memory_order_relaxed;

}  // namespace

std::optional<NearGhosts::Ghost> NearGhosts::Want(uint64_t hash) {
  if (!enabled()) return std::nullopt;
  std::atomic<uint32_t>& slot = Slot(hash);
  const uint32_t entry = slot.load(kRelaxed);
  if ((entry & kFingerprintMask) != Fingerprint(hash) || (entry & kClassMask) == 0)
    return std::nullopt;
  slot.store(entry & ~kClassMask, kRelaxed);
  return Decode(entry);
}

std::optional<NearGhosts::Ghost> NearGhosts::Forget(uint64_t hash) {
  if (!enabled()) return std::nullopt;
  std::atomic<uint32_t>& slot = Slot(hash);
  const uint32_t entry = slot.load(kRelaxed);
  if ((entry & kFingerprintMask) != Fingerprint(hash)) return std::nullopt;
  slot.store(0, kRelaxed);
  return (entry & kClassMask) == 0 ? std::optional(Decode(entry)) : std::nullopt;
}

void NearGhosts::Fit(size_t items, size_t budget_bytes) {
  const size_t affordable = budget_bytes / sizeof(uint32_t);
  const size_t most = std::max(std::min(items + items / 2, affordable), DoublingArray::kFirstSize);
  if (!resize_mutex_.TryLock()) return;
  const bool was_enabled = enabled();
  size_t size = std::max(size_.load(), DoublingArray::kFirstSize);
  for (; size * 2 <= most && slots_.Extend(size); size *= 2) {
    // An entry does not say which half its key now belongs in, so it goes in both.
    for (size_t i = 0; was_enabled && i < size; ++i) {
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

void FarGhosts::MaybeAdd(uint64_t hash, Ghost ghost, size_t size, uint64_t reach) {
  // Half as many samples as slots, so that most survive that long.
  const uint64_t stride = std::max<uint64_t>(reach / (kSlots / 2), size);
  // Differs each time that a key is evicted, so that the sample is not of a few fixed keys.
  const uint64_t draw = (hash ^ ghost.evicted_kib) * 0x9e3779b97f4a7c15 >> 32;
  if ((draw * stride >> 32) >= size) return;
  ghost.weight = (stride + size / 2) / size;
  base::SpinGuard guard(lock_);
  if (table_.load() == nullptr) table_ = new Table;
  table_.load()->ghosts[Index(hash)] = ghost;
  table_.load()->tags[Index(hash)].store(Tag(hash), kRelaxed);
}

std::optional<FarGhosts::Ghost> FarGhosts::TakeLocking(uint64_t hash) {
  base::SpinGuard guard(lock_);
  Table& table = *table_.load();
  uint32_t tag = Tag(hash);
  if (!table.tags[Index(hash)].compare_exchange_strong(tag, 0)) return std::nullopt;
  return table.ghosts[Index(hash)];
}

void FarGhosts::NoteHit(const FarHit& hit) {
  base::SpinGuard guard(lock_);
  if (hits_.size() < kSlots) hits_.push_back(hit);
}

std::vector<FarHit> FarGhosts::TakeHits() {
  base::SpinGuard guard(lock_);
  return std::exchange(hits_, {});
}

}  // namespace slabcached::cache
