// Turns one channel's items into frames. For one thread at a time.

#ifndef SLABCACHED_SERVER_PEER_SOURCE_ITEM_WRITER_H_
#define SLABCACHED_SERVER_PEER_SOURCE_ITEM_WRITER_H_

#include <cstddef>
#include <cstdint>
#include <set>
#include <string>
#include <vector>

#include "cache/item_view.h"
#include "server/peer/wire/frames.h"
#include "snapshot/format/block.h"
#include "snapshot/format/pinned_item.h"

namespace slabcached::peer {

// The ids of the dictionaries that a channel's taker has.
using KnownDictionaries = std::set<uint64_t>;

class ItemWriter {
 public:
  explicit ItemWriter(const snapshot::Timeline& timeline) : timeline_(timeline) {}

  // Quick enough to call under the cache's lock.
  void Add(const cache::ItemView& item, bool saved);
  size_t size() const { return builder_.size() + pinned_bytes_; }
  bool has_pins() const { return !pinned_.empty(); }
  // Under no lock. Appends the items so far, if there are any.
  void Finish(FrameType type, uint32_t channel, KnownDictionaries& known, std::string& out);

 private:
  struct Pinned {
    snapshot::PinnedItem item;
    bool saved;
  };

  void NoteSaved(bool saved);
  void WriteBlock(FrameType type, uint32_t channel, KnownDictionaries& known, std::string& out);

  const snapshot::Timeline timeline_;
  snapshot::BlockBuilder builder_;
  std::string saved_;
  std::vector<Pinned> pinned_;
  size_t pinned_bytes_ = 0;
};

}  // namespace slabcached::peer

#endif  // SLABCACHED_SERVER_PEER_SOURCE_ITEM_WRITER_H_
