#include "cache/engine/packed_copy.h"

#include <chrono>

#include "base/check.h"

namespace slabcached::cache {

PackedCopy::PackedCopy(Inventory& inventory, Ref ref, uint64_t hash, Tick now)
    : view_(inventory.View(ref, hash, now)),
      hash_(hash),
      now_(now),
      sequence_(inventory.pool().At(ref).sequence()),
      key_and_bytes_(view_.key_.size() + view_.value_.left() - Item::kPackedHeaderSize) {
  char* const key = key_and_bytes_.data();
  view_.key_ = {key, view_.key_.copy(key, kMaxKeySize)};
  char* const bytes = key + view_.key_.size();
  packed_ = {
      .dictionary = inventory.dictionaries()[inventory.pool().At(ref).dictionary_slot()].dictionary,
      .bytes = {bytes, view_.value_.Next().copy(bytes, kLargestPacked, Item::kPackedHeaderSize)},
      .size = view_.info_.size};
  view_.packed_ = this;
}

std::string_view PackedCopy::Unpack() {
  if (!plain_) {
    using Clock = std::chrono::steady_clock;
    const bool sampled = read_ && PackedReads::Samples();
    const Clock::time_point start = sampled ? Clock::now() : Clock::time_point();
    // Only what this cache has packed, or has seen to unpack, gets in.
    SLAB_CHECK(packed_.UnpackTo(plain_.emplace(packed_.size).data()));
    if (sampled)
      view_.inventory_->packed_reads().Note({view_.key_, hash_}, now_, Clock::now() - start);
  }
  return {plain_->data(), plain_->size()};
}

void VisitIfLive(Inventory& inventory, Ref ref, uint64_t hash, Tick now, ItemVisitor visit) {
  const Item& item = inventory.pool().At(ref);
  if (inventory.sequencer().IsDead(item, now)) return;
  if (item.stub()) {
    visit(inventory.StubView(ref, hash, now));
  } else if (item.packed()) {
    PackedCopy copy(inventory, ref, hash, now);
    visit(copy.view());
  } else {
    visit(inventory.View(ref, hash, now));
  }
}

}  // namespace slabcached::cache
