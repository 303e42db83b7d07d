// How callers see a stored item: briefly through an ItemView, or for longer through an ItemHandle.

#ifndef SLABCACHED_CACHE_ITEM_VIEW_H_
#define SLABCACHED_CACHE_ITEM_VIEW_H_

#include <cstddef>
#include <string>
#include <string_view>
#include <utility>

#include "absl/functional/function_ref.h"
#include "cache/backup.h"
#include "cache/packed_value.h"
#include "cache/requests.h"
#include "cache/types.h"

namespace slabcached::cache {

class Item;
class Inventory;
class PackedCopy;
class PagePool;
class PageSource;

// Reads a value as the pieces that it is stored in: one, unless it is chained. Cheap to copy, and
// valid as long as the view or handle that it came from.
class ValueReader {
 public:
  ValueReader() = default;
  ValueReader(const PagePool* pool, std::string_view first, uint32_t next_chunk, size_t size)
      : pool_(pool), piece_(first), next_chunk_(next_chunk), left_(size) {}

  // Bytes not yet returned.
  size_t left() const { return left_; }

  // The next piece; empty at the end.
  std::string_view Next() {
    const std::string_view piece = piece_;
    left_ -= piece.size();
    piece_ = left_ == 0 ? std::string_view() : FollowChain();
    return piece;
  }

  // Copies what is left, and returns the end of the copy.
  char* CopyTo(char* out) {
    while (left_ != 0) {
      const std::string_view piece = Next();
      out += piece.copy(out, piece.size());
    }
    return out;
  }

  std::string ToString() {
    std::string text(left_, '\0');
    CopyTo(text.data());
    return text;
  }

 private:
  std::string_view FollowChain();

  const PagePool* pool_ = nullptr;
  std::string_view piece_;
  uint32_t next_chunk_ = 0;
  size_t left_ = 0;
};

// Keeps a value in place and unchanged, even if its item is replaced or deleted, so that a reply
// can be sent from it. Holds no lock. Release it from any thread, but before its cache is destroyed
// and not inside one of the cache's callbacks.
class ItemHandle {
 public:
  ItemHandle() = default;
  ItemHandle(ItemHandle&& other) noexcept { Swap(other); }
  ItemHandle& operator=(ItemHandle&& other) noexcept {
    ItemHandle(std::move(other)).Swap(*this);
    return *this;
  }
  ~ItemHandle() {
    if (inventory_ != nullptr) Release();
  }

  explicit operator bool() const { return inventory_ != nullptr; }
  ValueReader value() const;
  // Where the pinned pages came from.
  const PageSource& source() const;

 private:
  friend class ItemView;
  ItemHandle(Inventory* inventory, uint32_t ref, uint32_t stripe)
      : inventory_(inventory), ref_(ref), stripe_(stripe) {}

  void Swap(ItemHandle& other) {
    std::swap(inventory_, other.inventory_);
    std::swap(ref_, other.ref_);
    std::swap(stripe_, other.stripe_);
  }
  void Release();

  Inventory* inventory_ = nullptr;
  uint32_t ref_ = 0;
  uint32_t stripe_ = 0;
};

// An item, valid only inside the callback that receives it. The callback may run under a spin lock:
// it must be quick, and must not call the cache.
class ItemView {
 public:
  // Smaller values are cheaper to copy than to pin.
  static constexpr size_t kSmallestPinned = 2048;

  std::string_view key() const { return key_; }
  // As it was before this access, but for a new expiry or CAS value.
  const ItemInfo& info() const { return info_; }
  // Empty for a stub.
  ValueReader value() const { return packed_ == nullptr ? value_ : Unpack(); }
  // The value as the cache holds it, if that is packed. Unlike value(), this costs nothing.
  const PackedValue* packed() const;
  // If info().stub, what stands for its value in a FillRequest. Not for a command's item.
  ValueReader stub() const;
  // Bytes that the item takes when it is not packed, header included.
  size_t stored_size() const { return stored_size_; }

  // An empty handle, which means "copy it", if the value is under kSmallestPinned, is packed or on
  // flash, or is already pinned 511 times.
  ItemHandle Pin() const;

  // These are only for the items of a Cursor and of Cache::Visit. See cache/backup.h.
  bool saved() const;
  void MarkSaved(bool saved = true) const;
  Locator locator() const;
  uint32_t chunk_size() const;

 private:
  friend class Inventory;
  friend class PackedCopy;
  ItemView() = default;

  ValueReader Unpack() const;

  std::string_view key_;
  ItemInfo info_;
  ValueReader value_;
  size_t stored_size_ = 0;
  PackedCopy* packed_ = nullptr;
  Inventory* inventory_ = nullptr;
  uint32_t ref_ = 0;
  uint32_t stripe_ = 0;
};

using ItemVisitor = absl::FunctionRef<void(const ItemView&)>;
using FetchVisitor = absl::FunctionRef<void(const ItemView&, const FetchEffect&)>;

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_ITEM_VIEW_H_
