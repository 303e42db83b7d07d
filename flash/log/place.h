#ifndef SLABCACHED_FLASH_LOG_PLACE_H_
#define SLABCACHED_FLASH_LOG_PLACE_H_

#include <algorithm>
#include <bit>
#include <cstdint>

#include "cache/flash_store.h"
#include "flash/log/buffer.h"
#include "flash/log/device.h"
#include "flash/log/record.h"

namespace slabcached::flash {

// Where a record lies.
struct Place {
  static constexpr uint32_t kGenerations = 1 << 11;
  static constexpr uint32_t kShares = 1 << 5;

  SegmentId segment = 0;
  uint32_t offset = 0;
  // Of the segment. It rises whenever that is emptied, and wraps.
  uint32_t generation = 0;
  // The payload takes at most this many 32nds of the value's size; from 1.
  uint32_t share = kShares;

  static uint32_t ShareOf(const Record& record) {
    return (record.payload().size() * kShares + record.value_size() - 1) / record.value_size();
  }
  // At least the record's size, and not much more.
  uint64_t RecordSize(size_t key_size, uint64_t value_size) const {
    return Record::kHeaderSize + key_size + value_size * share / kShares;
  }
};

// Fits a Place into the bits of a stub: 32 for the position, in units that suit the flash's size.
class PlaceCodec {
 public:
  PlaceCodec(uint64_t segments, uint64_t segment_size)
      : segment_size_(segment_size),
        unit_(std::max<uint64_t>(std::bit_ceil(segments * segment_size) >> 32, 16)) {}

  // Records start at multiples of this, which divides kBlockSize.
  uint64_t unit() const { return unit_; }

  uint64_t Encode(const Place& place) const {
    const uint64_t position = (place.segment * segment_size_ + place.offset) / unit_;
    return (position * Place::kGenerations + place.generation) * Place::kShares + place.share - 1;
  }
  // The segment may be out of range.
  Place Decode(uint64_t bits) const {
    const uint64_t position = bits / Place::kShares / Place::kGenerations * unit_;
    return {.segment = static_cast<SegmentId>(position / segment_size_),
            .offset = static_cast<uint32_t>(position % segment_size_),
            .generation = static_cast<uint32_t>(bits / Place::kShares % Place::kGenerations),
            .share = static_cast<uint32_t>(bits % Place::kShares + 1)};
  }

 private:
  static_assert(uint64_t{Place::kGenerations} * Place::kShares << 32 ==
                uint64_t{1} << cache::Stub::kPlaceBits);

  const uint64_t segment_size_;
  const uint64_t unit_;
};

}  // namespace slabcached::flash

#endif  // SLABCACHED_FLASH_LOG_PLACE_H_
