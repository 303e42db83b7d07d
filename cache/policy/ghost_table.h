// Fingerprints of evicted keys. A miss on one is a hit that more memory would have won, and how
// much the key's class has evicted since tells how much more.
//
// There are two tables. The near one has a slot for about every item held: it sends returning keys
// to WARM, and counts those that only just fell out. The far one is a small sample that reaches as
// far as the tenant could grow, so that a loop much larger than its class is noticed too.

#ifndef SLABCACHED_CACHE_POLICY_GHOST_TABLE_H_
#define SLABCACHED_CACHE_POLICY_GHOST_TABLE_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "base/mutex.h"
#include "cache/ghosts.h"
#include "cache/memory/doubling_array.h"
#include "cache/types.h"

namespace slabcached::cache {

// Safe from any thread. Threads may overwrite each other's entries, which costs only accuracy.
class NearGhosts {
 public:
  // A class's evictions are counted in steps, this many to the length of its edge.
  static constexpr uint32_t kStepsPerEdge = 4;

  static size_t StepLength(size_t edge_items) { return edge_items / kStepsPerEdge + 1; }
  // How many of a class's ghosts are near, on average.
  static double NearItems(size_t edge_items) {
    return static_cast<double>(StepLength(edge_items)) * (kStepsPerEdge - 0.5) - 0.5;
  }

  struct Ghost {
    ClassId id;
    uint32_t step;
    bool was_warm;

    bool IsNear(uint32_t current_step) const {
      return ((current_step - step) & kStepMask) < kStepsPerEdge;
    }
  };

  void Add(uint64_t hash, Ghost ghost) {
    if (!enabled()) return;
    Slot(hash).store(Fingerprint(hash) | uint32_t{ghost.id} << kClassShift |
                         (ghost.was_warm ? kWasWarm : 0) | (ghost.step & kStepMask),
                     std::memory_order_relaxed);
  }
  // For a miss. Returns the key's ghost, once, and remembers that the key was wanted.
  std::optional<Ghost> Want(uint64_t hash);
  // For a write. Forgets the key, and returns its ghost if it was wanted.
  std::optional<Ghost> Forget(uint64_t hash);
  void Prefetch(uint64_t hash) const {
    if (enabled()) __builtin_prefetch(&Slot(hash));
  }

  // Sizes the table for a cache of `items`. Nothing is remembered before the first call.
  void Fit(size_t items, size_t budget_bytes);
  bool enabled() const { return size_.load(std::memory_order_acquire) != 0; }
  size_t bytes() const { return size_.load() * sizeof(uint32_t); }

 private:
  // An entry is a fingerprint, a class (kPoolClass once wanted), was_warm and a step.
  static constexpr uint32_t kWasWarm = 1U << 11;
  static constexpr uint32_t kStepMask = kWasWarm - 1;
  static constexpr int kClassShift = 12;
  static constexpr uint32_t kClassMask = (kClassIds - 1) << kClassShift;
  static constexpr uint32_t kFingerprintMask = ~uint32_t{0} << (kClassShift + 6);

  static Ghost Decode(uint32_t entry) {
    return {static_cast<ClassId>((entry & kClassMask) >> kClassShift), entry & kStepMask,
            (entry & kWasWarm) != 0};
  }
  static uint32_t Fingerprint(uint64_t hash) {
    const uint32_t fingerprint = (hash >> 32) & kFingerprintMask;
    return fingerprint != 0 ? fingerprint : kFingerprintMask;
  }
  std::atomic<uint32_t>& Slot(uint64_t hash) const {
    return slots_[hash & (size_.load(std::memory_order_acquire) - 1)];
  }

  std::atomic<size_t> size_{0};
  DoublingArray slots_;
  base::Mutex resize_mutex_;
};

// Safe from any thread.
class FarGhosts {
 public:
  struct Ghost {
    uint32_t evicted_kib = 0;  // Its class's count when it went; it may wrap.
    Tick expiry = kNever;
    uint32_t weight : 24 = 1;
    uint32_t id : 8 = kPoolClass;
  };

  ~FarGhosts() { delete table_.load(); }

  // Keeps a share of the ghosts, by their size, such that the table spans `reach` bytes.
  void MaybeAdd(uint64_t hash, Ghost ghost, size_t size, uint64_t reach);
  // Removes and returns the key's ghost.
  std::optional<Ghost> Take(uint64_t hash) {
    const Table* const table = table_.load(std::memory_order_acquire);
    if (table == nullptr || table->tags[Index(hash)].load(std::memory_order_relaxed) != Tag(hash)) {
      return std::nullopt;
    }
    return TakeLocking(hash);
  }

  void NoteHit(const FarHit& hit);
  std::vector<FarHit> TakeHits();

 private:
  static constexpr size_t kSlots = 1024;

  struct Table {
    std::array<std::atomic<uint32_t>, kSlots> tags{};
    std::array<Ghost, kSlots> ghosts{};
  };

  static size_t Index(uint64_t hash) { return hash % kSlots; }
  static uint32_t Tag(uint64_t hash) { return (hash >> 32) | 1; }
  std::optional<Ghost> TakeLocking(uint64_t hash);

  base::SpinLock lock_;
  std::atomic<Table*> table_{nullptr};
  std::vector<FarHit> hits_ ABSL_GUARDED_BY(lock_);
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_POLICY_GHOST_TABLE_H_
