#include "cache/packer/passes.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "cache/packer/survey.h"

namespace slabcached::cache {

namespace {

// Of the cache's memory, by Warmth.
constexpr std::array<double, 2> kPlainShare = {1.0 / 20, 1.0 / 64};
constexpr uint32_t kSlotsUnderOneLock = 32;
constexpr size_t kSlotsInAStep = 1024;
constexpr size_t kBytesInAStep = 32 << 10;
constexpr size_t kKeysInAStep = 32;
constexpr uint8_t kMostDoublingsOfPause = 5;

}  // namespace

void Passes::Restart(bool retry) {
  for (ClassState& state : classes_) {
    state.forced = true;
    state.retry |= retry;
    state.passes_in_vain = 0;
  }
}

bool Passes::Begin(Wanted wanted, Tick now) {
  for (size_t tried = 0; tried < kClassIds; ++tried) {
    last_id_ = (last_id_ + 1) % kClassIds;
    SlabClass* const slab_class = inventory_.classes().Find(last_id_);
    if (slab_class == nullptr) continue;
    base::SpinGuard guard(slab_class->lock);
    if (BeginIfDue(*slab_class, wanted, now)) return true;
  }
  return false;
}

bool Passes::BeginIfDue(SlabClass& slab_class, Wanted wanted, Tick now) {
  ClassState& state = classes_[slab_class.id];
  const PagePool& pool = inventory_.pool();
  const size_t pages = slab_class.slab.pages().size();
  const uint64_t written = slab_class.written_bytes - state.written;
  const uint64_t passed = pool.clock().now() - state.clock;
  const size_t plain =
      slab_class.lru.size() - slab_class.lru.packed() - slab_class.lru.size(Place::kStub);
  const bool may_pack = wanted.kinds != 0 && plain != 0;
  const bool may_move = wanted.slots != 0 && slab_class.lru.packed() != 0;
  // For its new items, or for those that have gone cold while others needed room. The more of it is
  // packed, the less a pass finds.
  const size_t pool_bytes = pool.total_pages() * pool.page_size();
  const size_t parts = 4 * plain > slab_class.lru.size() ? 8 : 1;
  const bool due = may_pack && !wanted.only_restarted &&
                   (written >> state.passes_in_vain >= pages * pool.page_size() / 8 ||
                    passed >> state.passes_in_vain >= pool_bytes / parts);
  if (!due && !(state.forced && (may_pack || may_move))) return false;

  const double horizons = static_cast<double>(passed + 1) / inventory_.watch().lru_horizon();
  state.written_in_a_horizon = state.written_in_a_horizon * std::exp(-horizons) -
                               static_cast<double>(written) * std::expm1(-horizons) / horizons;
  state.written = slab_class.written_bytes;
  state.clock += passed;
  state.forced = false;
  // A class that its floor is enough for loses nothing, and its items are safest where they are.
  const size_t floor = std::max<size_t>(slab_class.floor_pages, 1);
  packs_ = may_pack && (pages > floor || state.written_in_a_horizon >=
                                             static_cast<double>(floor * pool.page_size()));
  if (!packs_ && !may_move) return false;

  if (written != 0) {
    // So that neither the maintainer nor other classes take the room that the pass makes.
    slab_class.last_pressure = now;
    slab_class.granted_at = state.clock;
  }
  room_to_keep_ = std::min(2 * written, static_cast<uint64_t>(held_bytes() / 64));
  class_ = &slab_class;
  pages_left_.assign(slab_class.slab.pages().rbegin(), slab_class.slab.pages().rend());
  next_slot_ = 0;
  retry_ = packs_ && std::exchange(state.retry, false);
  gained_ = false;
  expected_ = {state.left_plain[kOften], state.left_plain[kRecent] + static_cast<double>(written)};
  elsewhere_ = met_ = left_plain_ = state.left_plain = {};
  for (ClassId id = 1; id <= kChainClass; ++id) {
    // Items that were warm long ago no longer count.
    if (state.clock - classes_[id].clock > 2 * pool_bytes) continue;
    for (const Warmth warmth : {kOften, kRecent})
      elsewhere_[warmth] += classes_[id].left_plain[warmth];
  }
  return true;
}

bool Passes::Picks(const Item& item, Ref ref, Wanted wanted, Tick now) {
  if (item.place() == Place::kStub) return false;
  if (item.packed()) return (wanted.slots >> item.dictionary_slot() & 1) != 0;
  const size_t size = item.value_size();
  if (!packs_ || size < kSmallestPacked || size > kLargestPacked ||
      (wanted.kinds >> KindOf(size) & 1) == 0 || (item.incompressible() && !retry_) ||
      item.place() == Place::kGuest) {
    return false;
  }
  const uint32_t idle_seconds = item.idle_seconds(now);
  const Warmth warmth =
      (item.marks() & Item::kVeryActive) != 0 && idle_seconds <= 1 ? kOften : kRecent;
  const double share = held_bytes() * kPlainShare[warmth];
  if (warmth == kRecent &&
      static_cast<double>(inventory_.pool().clock().WrittenSince(idle_seconds, now)) > share)
    return true;
  const double bytes = inventory_.Footprint(item, ref);
  met_[warmth] += bytes;
  random_ = random_ * 1664525 + 1013904223;
  const double all = elsewhere_[warmth] + std::max(expected_[warmth], met_[warmth]);
  if (random_ * 0x1p-32 * all > share) return true;
  left_plain_[warmth] += bytes;
  return false;
}

bool Passes::Next(Wanted wanted, Tick now, std::vector<std::string>& keys) {
  if (class_ == nullptr) {
    if (!Begin(wanted, now)) return false;
  } else if (next_slot_ == 0) {
    ReturnPages(now);
  }
  if (pages_left_.empty()) {
    Finish();
    return true;
  }
  const PagePool& pool = inventory_.pool();
  const PageId page = pages_left_.back();
  size_t bytes = 0;
  for (size_t slots = 0; slots < kSlotsInAStep; slots += kSlotsUnderOneLock) {
    base::SpinGuard guard(class_->lock);
    for (uint32_t i = 0; i < kSlotsUnderOneLock; ++i, ++next_slot_) {
      if (!class_->slab.Holds(page) || next_slot_ >= pool.page(page).carved) {
        pages_left_.pop_back();
        next_slot_ = 0;
        return true;
      }
      if (bytes >= kBytesInAStep || keys.size() >= kKeysInAStep) return true;
      constexpr uint32_t kLookAhead = 8;
      pool.Prefetch(pool.MakeRef(page, next_slot_ + kLookAhead), 1);
      const Ref ref = pool.MakeRef(page, next_slot_);
      const Item& item = pool.At(ref);
      if (!item.linked() || !Picks(item, ref, wanted, now)) continue;
      keys.emplace_back(item.key());
      bytes += item.plain_size();
    }
  }
  return true;
}

void Passes::ReturnPages(Tick now) {
  for (;;) {
    {
      base::SpinGuard guard(class_->lock);
      const size_t chunk_size = class_->slab.chunk_size();
      const size_t kept = (room_to_keep_ + chunk_size - 1) / chunk_size;
      if (!gained_ || class_->slab.free_chunks() < class_->slab.chunks_per_page() + kept) return;
    }
    const std::optional<PageId> page = mover_.Release(now, class_->id, NeverEvict);
    if (!page) return;
    inventory_.source().Give(*page);
  }
}

void Passes::Finish() {
  ClassState& state = classes_[std::exchange(class_, nullptr)->id];
  state.left_plain = left_plain_;
  // Items that are warm now will go cold.
  const bool in_vain = !gained_ && left_plain_[kRecent] == 0;
  state.passes_in_vain =
      in_vain ? std::min<uint8_t>(state.passes_in_vain + 1, kMostDoublingsOfPause) : 0;
}

// As much as a floor would keep, for the smallest first, in up to an eighth of the cache.
void Passes::SetShelters() {
  const size_t most =
      LargestFloorBytes(inventory_.source().max_pages() * inventory_.pool().page_size());
  std::vector<std::pair<size_t, SlabClass*>> by_plain_bytes;
  for (SlabClass* slab_class : inventory_.classes().All()) {
    base::SpinGuard guard(slab_class->lock);
    if (slab_class->lru.packed() == 0) continue;
    by_plain_bytes.emplace_back(
        (slab_class->lru.size() - slab_class->lru.packed()) * slab_class->slab.chunk_size(),
        slab_class);
  }
  std::ranges::stable_sort(by_plain_bytes, {}, [](const auto& each) { return each.first; });
  auto left = static_cast<size_t>(held_bytes() / 8);
  for (const auto& [bytes, slab_class] : by_plain_bytes) {
    base::SpinGuard guard(slab_class->lock);
    slab_class->lru.SetShelter(std::min(most, left) / slab_class->slab.chunk_size());
    left -= std::min(bytes, left);
  }
}

}  // namespace slabcached::cache
