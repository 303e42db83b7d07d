// An item that is too large to copy under the cache's lock, held until it can be added to a block.

#ifndef SLABCACHED_SNAPSHOT_FORMAT_PINNED_ITEM_H_
#define SLABCACHED_SNAPSHOT_FORMAT_PINNED_ITEM_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <utility>

#include "cache/item_view.h"
#include "snapshot/format/timeline.h"

namespace slabcached::snapshot {

struct PinnedItem {
  static constexpr size_t kLargestCopiedUnderLock = 16 << 10;

  // Nothing if the item is small or cannot be pinned, and so has to be copied now.
  static std::optional<PinnedItem> IfLarge(const cache::ItemView& item) {
    if (item.stored_size() <= kLargestCopiedUnderLock) return std::nullopt;
    cache::ItemHandle handle = item.Pin();
    if (!handle) return std::nullopt;
    return PinnedItem{std::string(item.key()), item.info(), item.chunk_size(), std::move(handle)};
  }

  // A sink is a BlockBuilder or a SnapshotWriter.
  template <typename Sink>
  void AddTo(Sink& sink, const Timeline& timeline) const {
    sink.Add(key, handle.value(), info, timeline.FromTick(info.expiry), chunk_size);
  }

  std::string key;
  cache::ItemInfo info;
  uint32_t chunk_size;
  cache::ItemHandle handle;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_FORMAT_PINNED_ITEM_H_
