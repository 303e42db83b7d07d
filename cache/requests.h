// What the cache's commands take and return. Together they cover the text, meta and binary
// protocols.

#ifndef SLABCACHED_CACHE_REQUESTS_H_
#define SLABCACHED_CACHE_REQUESTS_H_

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

#include "cache/packed_value.h"
#include "cache/types.h"

namespace slabcached::cache {

enum class Outcome : uint8_t {
  kOk,
  kNotFound,     // No such item, and the command needs one.
  kExists,       // An add found an item.
  kCasMismatch,  // The item has another CAS value than `if_cas`.
  kNotNumeric,
  kTooLarge,  // Over max_value_size.
  kNoMemory,
};

struct Result {
  Outcome outcome = Outcome::kOk;
  bool created = false;  // There was no item before.
  // The rest describe the item as stored, or as deleted, when the outcome is kOk.
  ClassId class_id = kPoolClass;
  uint32_t size = 0;
  Tick expiry = kNever;
  uint64_t cas = 0;
  uint64_t number = 0;  // The new value, after arithmetic.

  bool ok() const { return outcome == Outcome::kOk; }
};

// A value that a lower tier has fetched, and leaves out of memory.
struct FetchedValue;

struct FetchRequest {
  // Which statistics count it. A peek (`me`) counts in none, and changes nothing.
  enum class Kind : uint8_t { kGet, kGetAndTouch, kTouch, kPeek };

  Kind kind = Kind::kGet;
  bool bump = true;  // Counts as a use of the item.
  // Takes part in recaching: the first such fetch of a stale item wins.
  bool may_win = false;
  bool binary_key = false;
  // A touch and a peek never do.
  bool reads_value = true;
  std::optional<Tick> new_expiry{};
  // On a miss, creates an empty item with this expiry, and wins.
  std::optional<Tick> vivify{};
  // Wins if the item expires before this; kNever always wins.
  std::optional<Tick> recache_before{};
  // The CAS value of a vivified item.
  std::optional<uint64_t> new_cas{};
  const FetchedValue* fetched = nullptr;
};

// What a fetch did to the item that it shows.
struct FetchEffect {
  bool created = false;
  bool won = false;
  Tick previous_expiry = kNever;
};

enum class StoreMode : uint8_t { kSet, kAdd, kReplace, kAppend, kPrepend };

// The end of a large value, which can be read into its item without waiting.
class Inflow {
 public:
  virtual ~Inflow() = default;
  virtual size_t size() const = 0;
  // Fills the pieces, which add up to its size. It is called at most once, under no lock. If it
  // returns false, nothing is stored, and the outcome is kNotFound.
  virtual bool ReadInto(std::span<const std::span<char>> pieces) = 0;
};

struct StoreRequest {
  StoreMode mode = StoreMode::kSet;
  std::string_view value{};
  // An append or prepend keeps the flags and expiry of the item that it finds.
  uint32_t flags = 0;
  Tick expiry = kNever;
  // The item must exist and have this CAS value. An add ignores it.
  std::optional<uint64_t> if_cas{};
  // Stored as the CAS value, instead of a fresh one.
  std::optional<uint64_t> new_cas{};
  // An `if_cas` older than the item's stores the value as stale, keeping the expiry.
  bool invalidate = false;
  // An append or prepend that misses creates the item.
  bool vivify = false;
  bool binary_key = false;
  // What its client has stored just before, without waiting for the replies. The later stores of a
  // pipeline do not evict the earlier ones while older items remain.
  uint32_t pipelined_bytes = 0;
  // Follows `value`. Only for a set without `if_cas`.
  Inflow* rest = nullptr;
};

struct DeleteRequest {
  std::optional<uint64_t> if_cas{};
  // Either of these keeps the item and gives it a new CAS value: marked stale, or emptied.
  bool invalidate = false;
  bool drop_value = false;
  // For an item that is kept.
  std::optional<Tick> new_expiry{};
  std::optional<uint64_t> new_cas{};
};

// A copy of an item, to be put back as it was.
struct FillRequest {
  std::string_view value{};  // Of a stub, what ItemView::stub gave. One of no use gives kNotFound.
  ItemInfo info{};           // Its size and class are ignored.
  // Of the chunk that it had. If a class has chunks of just this size, it goes there.
  uint32_t chunk_size = 0;
  // The cache's Backup has this copy.
  bool saved = false;
  // Stands in for `value`. One that does not unpack to its size gives kNotFound.
  const PackedValue* packed = nullptr;
  // It may take more than free memory, as a write would.
  bool makes_room = false;
  // But not from other caches.
  bool spares_others = false;
  // A command waits for it, so it goes to the head of its queue.
  bool awaited = false;
};

struct ArithmeticRequest {
  bool decrement = false;  // Stops at 0; an increment wraps at 64 bits.
  uint64_t delta = 1;
  std::optional<uint64_t> if_cas{};
  std::optional<uint64_t> new_cas{};
  std::optional<Tick> new_expiry{};
  // On a miss, creates the item with this expiry and the value `initial`.
  std::optional<Tick> vivify{};
  uint64_t initial = 0;
  bool binary_key = false;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_REQUESTS_H_
