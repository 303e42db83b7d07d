// Copies an item out of a running cache, for a save or for writing behind. A sink is a BlockBuilder
// or a SnapshotWriter.

#ifndef SLABCACHED_SNAPSHOT_BEHIND_ITEM_COPY_H_
#define SLABCACHED_SNAPSHOT_BEHIND_ITEM_COPY_H_

#include <cstddef>
#include <string>
#include <utility>
#include <vector>

#include "cache/item_view.h"
#include "snapshot/format/block.h"
#include "snapshot/format/timeline.h"

namespace slabcached::snapshot {

// One that is too large to copy under the cache's lock.
struct PinnedItem {
  std::string key;
  cache::ItemInfo info;
  uint32_t chunk_size;
  cache::ItemHandle handle;

  template <typename Sink>
  void AddTo(Sink& sink, const Timeline& timeline) const {
    sink.Add(key, handle.value(), info, timeline.FromTick(info.expiry), chunk_size);
  }
};

// Marks the item as saved. The caller adds what is pinned once the lock is released.
template <typename Sink>
void CopyOrPin(const cache::ItemView& item, const Timeline& timeline, Sink& sink,
               std::vector<PinnedItem>& pinned) {
  if (!item.saved()) item.MarkSaved();
  const Time expiry = timeline.FromTick(item.info().expiry);
  if (const cache::PackedValue* packed = item.packed()) {
    return sink.Add(item.key(), *packed, item.info(), expiry, item.chunk_size());
  }
  if (item.stored_size() > kLargestCopiedUnderLock) {
    if (cache::ItemHandle handle = item.Pin()) {
      pinned.push_back(
          {std::string(item.key()), item.info(), item.chunk_size(), std::move(handle)});
      return;
    }
  }
  sink.Add(item.key(), item.info().stub ? item.stub() : item.value(), item.info(), expiry,
           item.chunk_size());
}

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_BEHIND_ITEM_COPY_H_
