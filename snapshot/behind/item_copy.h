// Copies an item out of a running cache, for a save or for writing behind. A sink is a BlockBuilder
// or a SnapshotWriter.

#ifndef SLABCACHED_SNAPSHOT_BEHIND_ITEM_COPY_H_
#define SLABCACHED_SNAPSHOT_BEHIND_ITEM_COPY_H_

#include <optional>
#include <utility>
#include <vector>

#include "cache/item_view.h"
#include "snapshot/format/pinned_item.h"
#include "snapshot/format/timeline.h"

namespace slabcached::snapshot {

// Marks the item as saved. The caller adds what is pinned once the lock is released.
template <typename Sink>
void CopyOrPin(const cache::ItemView& item, const Timeline& timeline, Sink& sink,
               std::vector<PinnedItem>& pinned) {
  if (!item.saved()) item.MarkSaved();
  if (std::optional<PinnedItem> large = PinnedItem::IfLarge(item)) {
    pinned.push_back(*std::move(large));
  } else {
    sink.Add(item, timeline.FromTick(item.info().expiry));
  }
}

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_BEHIND_ITEM_COPY_H_
