// The words that every part of the cache shares.

#ifndef SLABCACHED_CACHE_TYPES_H_
#define SLABCACHED_CACHE_TYPES_H_

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "cache/expiry.h"

namespace slabcached::cache {

inline constexpr size_t kMaxKeySize = 250;
inline constexpr size_t kItemHeaderSize = 32;

// A slab class of one cache, 1 to 63. Id 0 stands for the pool.
using ClassId = uint8_t;
inline constexpr ClassId kPoolClass = 0;
// Holds every value that is too large for one chunk.
inline constexpr ClassId kChainClass = 63;
inline constexpr size_t kClassIds = 64;

// For sets of classes.
constexpr uint64_t ClassBit(ClassId id) { return uint64_t{1} << id; }

// A page's position in the pool.
using PageId = uint32_t;

enum class Segment : uint8_t { kTemp, kHot, kWarm, kCold };
inline constexpr size_t kSegments = 4;

// Who makes a call, and when. Each lane has its own statistics, so that requests share no counter:
// give each thread its own. Threads that share a lane may lose counts, and nothing worse.
struct Caller {
  uint32_t lane = 0;
  Tick now = 0;
};

// A key of 1 to kMaxKeySize bytes with its hash, from Cache::Hash. It borrows the text, and is
// valid only for the cache that made it.
struct Key {
  std::string_view text;
  uint64_t hash = 0;
};

// What is known of an item besides its key and value.
struct ItemInfo {
  uint64_t cas = 0;
  uint32_t flags = 0;  // The client's.
  uint32_t size = 0;   // Of the value.
  Tick expiry = kNever;
  uint32_t idle_seconds = 0;  // Since it was last read or written, modulo 48 days.
  ClassId class_id = kPoolClass;
  Segment segment = Segment::kHot;
  bool fetched = false;
  bool active = false;
  bool stale = false;       // Invalidated by a meta command.
  bool win_sent = false;    // A client has been told to recache it.
  bool binary_key = false;  // Its key arrived in base64.
  bool stub = false;        // Its value is on flash; see cache/flash_store.h.
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_TYPES_H_
