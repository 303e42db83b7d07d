#include "cache/item_view.h"

#include <algorithm>

#include "cache/engine/inventory.h"
#include "cache/engine/packed_copy.h"

namespace slabcached::cache {

std::string_view ValueReader::FollowChain() {
  const Ref ref = next_chunk_;
  const Item& part = pool_->At(ref);
  next_chunk_ = part.next;
  return {part.bytes() + kItemHeaderSize,
          std::min(left_, pool_->ChunkSizeOf(ref) - kItemHeaderSize)};
}

ValueReader ItemHandle::value() const { return inventory_->Value(ref_); }

const PageSource& ItemHandle::source() const { return inventory_->source(); }

void ItemHandle::Release() { inventory_->Unpin(ref_, stripe_); }

bool ItemView::saved() const { return inventory_->pool().At(ref_).saved(); }

void ItemView::MarkSaved(bool saved) const { inventory_->pool().At(ref_).set_saved(saved); }

Locator ItemView::locator() const { return LocatorOf(inventory_->table().Hash(key_)); }

uint32_t ItemView::chunk_size() const {
  return ref_ != kNoRef ? inventory_->pool().ChunkSizeOf(ref_) : 0;
}
ValueReader ItemView::stub() const { return inventory_->Value(ref_); }

const PackedValue* ItemView::packed() const {
  return packed_ != nullptr ? &packed_->packed() : nullptr;
}

ValueReader ItemView::Unpack() const { return {nullptr, packed_->Unpack(), kNoRef, info_.size}; }

ItemHandle ItemView::Pin() const {
  if (info_.size < kSmallestPinned || packed_ != nullptr || ref_ == kNoRef || info_.stub) return {};
  Item& item = inventory_->pool().At(ref_);
  if (item.pins() == Item::kMaxPins) return {};
  item.AddPin();
  return {inventory_, ref_, stripe_};
}

}  // namespace slabcached::cache
