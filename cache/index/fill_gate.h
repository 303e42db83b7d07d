#ifndef SLABCACHED_CACHE_INDEX_FILL_GATE_H_
#define SLABCACHED_CACHE_INDEX_FILL_GATE_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>

#include "base/mutex.h"
#include "cache/index/hash_table.h"
#include "cache/index/sequencer.h"
#include "cache/memory/mapping.h"

namespace slabcached::cache {

// What a command did to a key.
enum class Change : uint8_t { kAny, kNewValue };

// Decides the rule of cache/filler.h: which keys have changed since it was made. It lists the first
// few by their hashes, and the rest go into a Bloom filter. Each list, and each word of the filter,
// belongs to one stripe, whose lock guards it.
class FillGate {
 public:
  FillGate(Sequencer& sequencer, size_t bytes);
  ~FillGate();

  void set_most_listed(size_t keys) { most_listed_ = keys / HashTable::kStripes; }

  // These three need the key's stripe. Draw the copy's sequence number before asking, so that a
  // flush which comes too late to be seen here takes the copy.
  void NoteChange(uint64_t hash, Change change);
  bool Admits(uint64_t hash) const;
  bool SurelyHasNewValue(uint64_t hash) const;

  void Prefetch(uint64_t hash) const;
  bool flushed() const { return sequencer_.flushed_below() != flushed_below_; }

 private:
  friend class FillGates;

  struct List;

  // Null if the system refused the memory.
  uint64_t* WordOf(uint64_t hash) const;

  const Sequencer& sequencer_;
  uint64_t flushed_below_;
  const size_t words_;
  Mapping memory_;
  // Spares the filter's memory while nothing changes.
  std::atomic<bool> used_{false};
  std::atomic<size_t> most_listed_{0};  // For each stripe.
  std::array<std::unique_ptr<List>, HashTable::kStripes> lists_;
  std::atomic<FillGate*> next_{nullptr};
};

// The gates that are open on one table. Safe from any thread.
class FillGates {
 public:
  explicit FillGates(HashTable& table) : table_(table) {}

  // Call them with no stripe locked. A gate hears of every change after Add, and of none after
  // Remove.
  void Add(FillGate& gate);
  void Remove(FillGate& gate);

  // The key's stripe is locked.
  void NoteChange(uint64_t hash, Change change, const FillGate* except) {
    for (FillGate* gate = first_; gate != nullptr; gate = gate->next_) {
      if (gate != except) gate->NoteChange(hash, change);
    }
  }

 private:
  HashTable& table_;
  std::atomic<FillGate*> first_{nullptr};
  // For changing the list. Taken before a stripe.
  base::Mutex mutex_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_INDEX_FILL_GATE_H_
