#ifndef SLABCACHED_CACHE_PACKER_REFORMER_H_
#define SLABCACHED_CACHE_PACKER_REFORMER_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "cache/compression/compressor.h"
#include "cache/engine/inventory.h"
#include "cache/engine/replacer.h"
#include "cache/packer/dictionary_keeper.h"

namespace slabcached::cache {

// The most that a value may pack to for that to be worth it, or 0. `prefix` is what its item has
// before the value.
size_t MostWorthPacking(size_t prefix, size_t value_size, size_t smallest_chunk);

// Changes the form of one item at a time, holding no lock while zstd runs. Not thread-safe.
class Reformer {
 public:
  Reformer(Inventory& inventory, Replacer& replacer) : inventory_(inventory), replacer_(replacer) {}

  // Takes a copy of the key's item, for the rest to work on. False if it has none of a size that
  // can be packed.
  bool Read(std::string_view key, Tick now);
  std::string_view value() const { return value_; }
  size_t prefix_size() const { return prefix_size_; }
  bool was_packed() const { return was_packed_; }

  // These give kNotFound if the item has changed since. kTooLarge is a value that gains too little.
  // `dictionary` is the lease's.
  Outcome Pack(Compressor& compressor, const DictionaryKeeper::Lease& lease,
               const std::shared_ptr<const Dictionary>& dictionary, Allocator::Effort effort,
               Tick now);
  Outcome StorePlain(Allocator::Effort effort, Tick now);
  void MarkIncompressible();
  // Of the last value that Pack has packed, with its header.
  size_t packed_size() const { return packed_.size(); }

 private:
  Inventory& inventory_;
  Replacer& replacer_;
  std::string key_text_;
  Key key_;
  std::string value_;
  std::string packed_;
  Draft draft_;
  uint64_t sequence_ = 0;
  size_t prefix_size_ = 0;
  bool was_packed_ = false;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_PACKER_REFORMER_H_
