#ifndef SLABCACHED_CACHE_POLICY_MINI_CACHES_H_
#define SLABCACHED_CACHE_POLICY_MINI_CACHES_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/functional/function_ref.h"
#include "cache/types.h"

namespace slabcached::cache {

// Five model caches that see the same keys and keep no values. Each evicts much as SegmentedLru
// does, with HOT and COLD as one queue and a fixed share for WARM. Not thread-safe.
class MiniCaches {
 public:
  static constexpr size_t kCaches = 5;

  void SetCapacity(size_t cache, uint64_t bytes) { caches_[cache].capacity = bytes; }

  void set_mean_size(size_t bytes) { mean_size_ = bytes; }
  void set_most_entries(size_t entries) { most_entries_ = std::min<size_t>(entries, kNone); }

  // Returns a bit for each cache that misses.
  uint32_t Read(uint64_t hash, Tick now);
  // Stores the key in the caches that do not have it.
  void Write(uint64_t hash, size_t size, Tick expiry);
  void Resize(uint64_t hash, size_t size);
  void Erase(uint64_t hash);
  void EraseIf(absl::FunctionRef<bool(uint64_t)> doomed);

 private:
  using Index = uint16_t;
  static constexpr Index kNone = 0xffff;

  // kGhost is a queue too, so that ghosts are forgotten in turn.
  enum Queue : uint8_t { kNew, kWarm, kGhost, kAbsent };
  struct Link {
    Index prev = kNone;
    Index next = kNone;
  };
  struct Standing {
    Queue queue : 2 = kAbsent;
    bool read : 1 = false;  // Since it entered the queue.
  };
  struct Entry {
    uint64_t hash = 0;
    uint32_t size = 0;
    Tick expiry = kNever;
    std::array<Link, kCaches> links{};
    std::array<Standing, kCaches> standing{};
  };
  struct List {
    Link ends;  // `next` is the head and `prev` the tail.
    uint64_t bytes = 0;
  };
  struct Model {
    uint64_t capacity = 0;
    std::array<List, kAbsent> lists{};
  };

  void SetSize(Entry& entry, size_t size);
  void Move(size_t cache, Index index, Queue to);
  bool Survives(size_t size, bool read);
  void Trim(size_t cache);
  bool DropOldest();
  void Remove(Index index);

  std::array<Model, kCaches> caches_{};
  size_t mean_size_ = 1;
  size_t most_entries_ = kNone;
  uint32_t random_ = 1;
  std::vector<Entry> entries_;
  std::vector<Index> unused_;
  absl::flat_hash_map<uint32_t, Index> index_;  // By Short(hash).
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_POLICY_MINI_CACHES_H_
