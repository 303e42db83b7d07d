// How a cache keeps values outside its memory.
//
// An item that is about to be evicted is offered to the cache's FlashStore. If that takes the
// value, a *stub* stays: an item like any other, with a few bytes in the place of its value.
// Commands that need no value work on the stub. One that does, and has not been given it, finds a
// miss.

#ifndef SLABCACHED_CACHE_FLASH_STORE_H_
#define SLABCACHED_CACHE_FLASH_STORE_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "cache/stats.h"

namespace slabcached::cache {

// Shorter values may be counters, and stay in memory.
inline constexpr size_t kSmallestSpilled = 65;

// What a stub knows of its value.
struct Stub {
  static constexpr int kPlaceBits = 48;

  uint64_t place = 0;  // The store's.
  uint32_t size = 0;
};

// For FetchRequest. It serves only the write of the key that has this sequence number.
struct FetchedValue {
  uint64_t sequence = 0;
  std::string_view value;
};

// An item that is about to be evicted.
struct SpillOffer {
  size_t size = 0;    // Of its value.
  bool read = false;  // It has been, or its key was missed after an eviction.
  // Its clients store it again when they miss it.
  bool replaceable = false;
};

// Safe from any thread. Nothing here waits for a disk, and all but Write and Stats run under spin
// locks.
class FlashStore {
 public:
  virtual ~FlashStore() = default;

  // Whether values of this size may go there at all.
  virtual bool Takes(size_t size) const = 0;
  virtual bool Admits(const SpillOffer& offer) = 0;
  // Returns the value's place, unless the room has gone since Admits.
  virtual std::optional<uint64_t> Write(const SpillOffer& offer, std::string_view key, uint64_t cas,
                                        std::string_view value, bool compress) = 0;
  // Whether a stub that another process made still leads to its value.
  virtual bool Inherits(Stub stub) = 0;
  // A stub has been linked (1) or unlinked (-1).
  virtual void Count(Stub stub, size_t key_size, int change) = 0;
  virtual FlashStats Stats() const = 0;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_FLASH_STORE_H_
