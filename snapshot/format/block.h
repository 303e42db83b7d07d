// A block: some items of one tenant, compressed and checksummed. Each class is for one thread.

#ifndef SLABCACHED_SNAPSHOT_FORMAT_BLOCK_H_
#define SLABCACHED_SNAPSHOT_FORMAT_BLOCK_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "cache/item_view.h"
#include "cache/memory/mapping.h"
#include "cache/packed_value.h"
#include "cache/types.h"
#include "snapshot/format/encoding.h"
#include "snapshot/format/timeline.h"

namespace slabcached::snapshot {

// Of a block's items, before compression: room for the largest value, 1 GiB, and a full block.
inline constexpr size_t kLargestBlock = (size_t{1} << 30) + (size_t{16} << 20);

struct SavedItem {
  std::string_view key;
  std::string_view value;  // If info.stub, the stub.
  // Its size, class and expiry are not saved.
  cache::ItemInfo info;
  Time expiry = kEndOfTime;
  // Of the chunk that it was in; 0 if that is not known.
  uint32_t chunk_size = 0;
  // If its size is not 0, `value` is packed. BlockDecoder gives only the id of its dictionary, or 0
  // for none, and SnapshotReader finds that.
  cache::PackedValue packed{};
  uint64_t dictionary_id = 0;

  // It borrows from this. The chunk's size is left out.
  cache::FillRequest ToFill(const Timeline& timeline) const {
    cache::FillRequest request{
        .value = value, .info = info, .packed = packed.size != 0 ? &packed : nullptr};
    request.info.expiry = timeline.ToTick(expiry);
    return request;
  }
};

using Dictionaries = std::vector<std::shared_ptr<const cache::Dictionary>>;

// A dictionary is a block of its own, in the snapshot of each tenant that has items packed with it.
std::string EncodeDictionary(const cache::Dictionary& dictionary);
// Null if it is damaged.
std::shared_ptr<const cache::Dictionary> DecodeDictionary(std::string_view block);

// A block is closed once its items reach this size.
inline constexpr size_t kBlockSize = 120 << 10;

// From 0, for the items that are likeliest to be read.
inline constexpr size_t kHeats = 20;
uint8_t HeatOf(const cache::ItemInfo& info);

class BlockBuilder {
 public:
  // Quick enough to call under the cache's lock.
  void Add(std::string_view key, cache::ValueReader value, const cache::ItemInfo& info, Time expiry,
           uint32_t chunk_size = 0);
  void Add(std::string_view key, const cache::PackedValue& value, const cache::ItemInfo& info,
           Time expiry, uint32_t chunk_size = 0);
  // In the form that the cache holds it in. For an item of a Cursor or of Cache::Visit.
  void Add(const cache::ItemView& item, Time expiry);
  // Those that the items added since the last call need.
  Dictionaries TakeDictionaries() { return std::exchange(dictionaries_, {}); }

  size_t size() const { return size_; }
  uint64_t items() const { return items_; }
  bool has_stubs() const { return has_stubs_; }
  // Replaces `block` with the items so far, and starts anew.
  void Finish(std::string& block);

 private:
  void Append(std::string_view key, cache::ValueReader value, const cache::PackedValue* packed,
              const cache::ItemInfo& info, Time expiry, uint32_t chunk_size);
  void Grow(size_t needed);

  // Not from malloc, which keeps megabytes that a thread has freed, even after malloc_trim.
  cache::Mapping buffer_;
  size_t size_ = 0;
  uint64_t items_ = 0;
  bool has_stubs_ = false;
  Dictionaries dictionaries_;
};

class BlockDecoder {
 public:
  // It refuses a block that claims to expand to more.
  explicit BlockDecoder(size_t largest = kLargestBlock) : largest_(largest) {}

  // Gives all the items, or kDataLoss and none. They are valid while `block` is, until the next
  // call.
  absl::Status Decode(std::string_view block, std::vector<SavedItem>& items);

 private:
  bool Expand(bool compressed, ByteReader& reader, std::string_view& plain);

  size_t largest_;
  std::string buffer_;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_FORMAT_BLOCK_H_
