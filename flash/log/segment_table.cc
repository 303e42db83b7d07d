#include "flash/log/segment_table.h"

#include <algorithm>
#include <random>
#include <utility>

namespace slabcached::flash {
namespace {

constexpr std::chrono::minutes kDistrustedFor(10);

}  // namespace

void SegmentTable::Load(std::span<const SegmentEntry> entries) {
  // So that the stubs of another file seldom seem to fit this one.
  std::minstd_rand random(std::random_device{}());
  base::MutexLock lock(mutex_);
  free_.clear();
  distrusted_.clear();
  free_count_ = 0;
  for (SegmentId id = 0; id < size(); ++id) {
    const SegmentEntry& entry = entries[id];
    Slot& slot = slots_[id];
    last_serial_ = std::max(last_serial_, entry.serial);
    slot.sealed = entry.serial != 0;
    if (!slot.sealed) MakeAvailable(id);
    if (slot.sealed && slot.serial == entry.serial) continue;
    const uint64_t generation = slot.sealed ? entry.generation : random();
    slot.generation_and_live = generation % Place::kGenerations << kGenerationShift;
    slot.owner = entry.owner;
    slot.serial = entry.serial;
  }
}

std::optional<SegmentEntry> SegmentTable::Find(const Place& place) const {
  if (place.segment >= size()) return std::nullopt;
  const Slot& slot = slots_[place.segment];
  // In this order, since Free changes the generation first.
  const SegmentEntry entry{slot.owner, slot.serial, slot.generation_and_live >> kGenerationShift};
  if (entry.serial == 0 || entry.generation != place.generation) return std::nullopt;
  return entry;
}

void SegmentTable::CountLive(const Place& place, int64_t bytes) {
  if (place.segment >= size()) return;
  std::atomic<uint64_t>& word = slots_[place.segment].generation_and_live;
  uint64_t old = word;
  // The sum leaves the generation only for a stub that has outlasted a wrap.
  while (old >> kGenerationShift == place.generation &&
         (old + bytes) >> kGenerationShift == place.generation &&
         !word.compare_exchange_weak(old, old + bytes)) {
  }
}

std::optional<std::pair<SegmentId, SegmentEntry>> SegmentTable::Open(uint64_t owner,
                                                                     uint32_t keep) {
  base::MutexLock lock(mutex_);
  if (free_.size() <= keep) return std::nullopt;
  const SegmentId id = free_.extract(free_.begin()).value();
  --free_count_;
  // The clock keeps it apart from serials that a power cut took from the disk's table.
  last_serial_ = std::max<uint64_t>(last_serial_ + 1, std::max<int64_t>(clock_.Wall().count(), 0));
  Slot& slot = slots_[id];
  slot.owner = owner;
  slot.serial = last_serial_;
  return {{id, {owner, last_serial_, slot.generation_and_live >> kGenerationShift}}};
}

void SegmentTable::Seal(SegmentId id) {
  base::MutexLock lock(mutex_);
  slots_[id].sealed = true;
}

void SegmentTable::Free(SegmentId id) {
  base::MutexLock lock(mutex_);
  Slot& slot = slots_[id];
  if (!std::exchange(slot.sealed, false)) return;
  const uint64_t generation = (slot.generation_and_live >> kGenerationShift) + 1;
  slot.generation_and_live = generation % Place::kGenerations << kGenerationShift;
  slot.serial = 0;
  slot.spoiled = false;
  MakeAvailable(id);
}

void SegmentTable::MakeAvailable(SegmentId id) {
  if (clock_.Monotonic() < slots_[id].distrusted_until) return distrusted_.push_back(id);
  free_.insert(id);
  ++free_count_;
}

void SegmentTable::Spoil(SegmentId id) {
  base::MutexLock lock(mutex_);
  slots_[id].spoiled = true;
}

void SegmentTable::Distrust(SegmentId id, bool full) {
  base::MutexLock lock(mutex_);
  slots_[id].distrusted_until = clock_.Monotonic() + kDistrustedFor;
  for (auto later = free_.upper_bound(id); full && later != free_.end();
       later = free_.erase(later)) {
    slots_[*later].distrusted_until = slots_[id].distrusted_until;
    distrusted_.push_back(*later);
    --free_count_;
  }
}

void SegmentTable::ReviewDistrusted() {
  base::MutexLock lock(mutex_);
  for (const SegmentId id : std::exchange(distrusted_, {})) MakeAvailable(id);
}

std::vector<SegmentTable::Sealed> SegmentTable::ListSealed() const {
  std::vector<Sealed> list;
  base::MutexLock lock(mutex_);
  for (SegmentId id = 0; id < size(); ++id) {
    const Slot& slot = slots_[id];
    if (!slot.sealed) continue;
    const uint64_t word = slot.generation_and_live;
    list.push_back({id,
                    {slot.owner, slot.serial, word >> kGenerationShift},
                    word % (uint64_t{1} << kGenerationShift),
                    slot.spoiled});
  }
  return list;
}

std::vector<SegmentId> SegmentTable::ListFree(size_t most) const {
  base::MutexLock lock(mutex_);
  return {free_.begin(), std::next(free_.begin(), static_cast<int>(std::min(most, free_.size())))};
}

std::vector<uint64_t> SegmentTable::ListOwners() const {
  std::vector<uint64_t> owners;
  for (const Slot& slot : slots_) {
    if (slot.serial != 0) owners.push_back(slot.owner);
  }
  return owners;
}

}  // namespace slabcached::flash
