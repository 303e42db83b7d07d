#ifndef SLABCACHED_CACHE_POLICY_WATCH_H_
#define SLABCACHED_CACHE_POLICY_WATCH_H_

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "base/mutex.h"
#include "cache/ghosts.h"
#include "cache/memory/doubling_array.h"
#include "cache/memory/write_clock.h"
#include "cache/policy/ages.h"
#include "cache/policy/families.h"
#include "cache/types.h"

namespace slabcached::cache {

// Follows a sample of a cache's keys from one use to the next, whether or not their items are still
// there. So it sees what any horizon would win, and that includes misses which nobody refills.
//
// Keys are sampled by hash, in proportion to their size, and ever fewer as they grow old, so that a
// few thousand reach far beyond the cache. Safe from any thread; its lock is a leaf, and is taken
// only for a sampled key whose state changes.
class Watch {
 public:
  // An item, after a command on it.
  struct Sighting {
    ClassId id = kPoolClass;
    Place queue = Place::kHot;  // That it is bound for.
    uint32_t bytes = 0;         // Of its chunks.
    Tick expiry = kNever;
  };

  explicit Watch(const WriteClock& clock) : clock_(clock) {}

  bool Samples(uint64_t hash, size_t bytes) const {
    return Draws(Rank(hash), stride_bits_.load(std::memory_order_relaxed), bytes);
  }
  // Whether it would be sampled at the largest size seen.
  bool MaySample(uint64_t hash) const {
    return Samples(hash, largest_.load(std::memory_order_relaxed));
  }

  // For an item that Samples: a command needed it.
  void OnHit(uint64_t hash, const Sighting& item);
  // For an item that Samples or MaySample. `needed` if the write depended on the key's old item.
  void OnWrite(Key key, const Sighting& item, Origin origin, bool needed, Tick now);
  // For a key that it MaySample. Only a read's miss can be refilled.
  void OnMiss(uint64_t hash, bool read, Tick now);
  // Its item has been packed or unpacked, which leaves its age as it is.
  void OnResize(uint64_t hash, const Sighting& item);
  void OnDelete(uint64_t hash);
  void OnFlush();

  size_t bytes() const { return slots_.load() * (sizeof(Entry) + 2 * sizeof(uint32_t)); }
  const Families& families() const { return families_; }

  // What the cache holds now, and the most that it could.
  void SetRoom(size_t held_bytes, size_t most_bytes, size_t pool_bytes);
  void SetLruHorizon(Age age);
  float lru_horizon() const { return lru_horizon_.load(std::memory_order_relaxed); }

  // In order. For one thread.
  std::vector<AgeCount> Count(Tick now);
  // Sampled misses since the last call. Their distance is their Age.
  std::vector<FarHit> TakeMisses();

 private:
  static constexpr size_t kWays = 8;
  static constexpr size_t kFewestSlots = 32;
  static constexpr uint8_t kLeastStrideBits = 11;
  static constexpr Families::Id kNoFamily = 0xff;

  struct Entry {
    uint64_t used_at = 0;
    Tick expiry = kNever;
    uint32_t bytes = 0;
    uint32_t rank = 0;
    ClassId id = kPoolClass;
    Place queue : 4 = Place::kHot;
    bool untried : 1 = false;  // Not yet known to be read or unread.
    bool missed : 1 = false;   // And not yet known to be refilled or not.
    uint8_t stride_bits = 0;   // That it has been drawn at.
    Families::Id family = kNoFamily;

    // How many keys it stands for.
    float weight() const;
  };
  using Counts = absl::flat_hash_map<uint32_t, AgeCount>;

  static uint32_t Rank(uint64_t hash) { return hash * 0x9e3779b97f4a7c15 >> 32; }
  static uint32_t Tag(uint64_t hash) { return static_cast<uint32_t>(hash >> 20) | 1U << 31; }
  static size_t SampledSize(size_t bytes) { return std::max<size_t>(bytes, 128); }
  // About one key in each 2^stride_bits bytes.
  static bool Draws(uint32_t rank, int stride_bits, size_t bytes) {
    return (uint64_t{rank} << stride_bits >> 32) < SampledSize(bytes);
  }

  // Each slot has two words that are read without the lock: its key's tag, and a digest of what was
  // last noted of it.
  std::atomic<uint32_t>& TagAt(size_t slot) const { return words_[2 * slot]; }
  std::atomic<uint32_t>& DigestAt(size_t slot) const { return words_[2 * slot + 1]; }
  uint32_t Digest(const Sighting& item) const;
  std::optional<size_t> Find(uint32_t tag) const;

  // The key's slot, which is made if it has none.
  size_t Admit(uint32_t tag, Tick now) ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock_);
  size_t Claim(uint32_t tag) ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock_);
  void Drop(size_t slot) ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock_);
  void Resize(size_t slots) ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock_);
  void MakeRoom(Tick now) ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock_);
  // After a count.
  void Adapt(const std::vector<AgeCount>& counts) ABSL_LOCKS_EXCLUDED(lock_);
  // Drops the entry, or draws the conclusions that its age allows. False if the slot is empty.
  bool Review(size_t slot, Tick now) ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock_);
  void CountHit(Entry& entry) ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock_);
  void Restart(size_t slot, uint64_t hash, const Sighting& item)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock_);
  uint64_t AgeOf(const Entry& entry) const { return clock_.now() - entry.used_at; }
  AgeCount& CountFor(const Entry& entry, Counts& counts) const;

  const WriteClock& clock_;
  std::atomic<uint8_t> stride_bits_{kLeastStrideBits};
  std::atomic<uint8_t> instant_bits_{0};  // Uses within 2^this of each other count as one.
  std::atomic<uint32_t> largest_{0};
  std::atomic<uint32_t> slots_{kFewestSlots};
  std::atomic<uint32_t> most_slots_{kFewestSlots};
  std::atomic<float> lru_horizon_{1};
  std::atomic<float> held_bytes_{0};
  std::atomic<float> most_bytes_{1};
  DoublingArray words_;
  Families families_;

  alignas(64) base::SpinLock lock_;
  std::vector<Entry> entries_ ABSL_GUARDED_BY(lock_);
  size_t used_ ABSL_GUARDED_BY(lock_) = 0;
  Tick latest_tick_ ABSL_GUARDED_BY(lock_) = 0;
  // Up to this Age, or a plain LRU's if that is more, keys are sampled at the full rate.
  float dense_until_ ABSL_GUARDED_BY(lock_) = 0;
  uint64_t denser_at_ ABSL_GUARDED_BY(lock_) = 0;
  Counts hits_ ABSL_GUARDED_BY(lock_);
  std::vector<FarHit> misses_ ABSL_GUARDED_BY(lock_);
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_POLICY_WATCH_H_
