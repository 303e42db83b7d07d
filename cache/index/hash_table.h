#ifndef SLABCACHED_CACHE_INDEX_HASH_TABLE_H_
#define SLABCACHED_CACHE_INDEX_HASH_TABLE_H_

#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>
#include <utility>

#include "absl/functional/function_ref.h"
#include "base/mutex.h"
#include "cache/memory/doubling_array.h"
#include "cache/memory/item.h"
#include "cache/memory/page_pool.h"
#include "cache/types.h"

namespace slabcached::cache {

// Whether `stored` starts with `key`. Keys are short, and calling memcmp costs more than comparing.
__attribute__((always_inline)) inline bool SameBytes(const char* stored, std::string_view key) {
  const auto differ = [&](size_t at) __attribute__((always_inline)) {
    uint64_t a = 0;
    uint64_t b = 0;
    __builtin_memcpy(&a, stored + at, sizeof(a));
    __builtin_memcpy(&b, key.data() + at, sizeof(b));
    return a ^ b;
  };
  uint64_t difference = 0;
  if (key.size() < sizeof(uint64_t)) {
    for (size_t at = 0; at < key.size(); ++at) difference |= stored[at] ^ key[at];
    return difference == 0;
  }
  const size_t last = key.size() - sizeof(uint64_t);
  difference = differ(last);
  for (size_t at = 0; at < last && difference == 0; at += sizeof(uint64_t)) difference = differ(at);
  return difference == 0;
}

// The lock of all keys whose hashes end in the same bits.
struct alignas(16) Stripe {
  base::SpinLock lock;
  uint64_t next_sequence ABSL_GUARDED_BY(lock) = 0;  // See Sequencer.
};

// A chained hash table of items, linked through Item::hash_next.
//
// It doubles and halves in place, a bucket at a time: bucket i splits into i and i + 2^n, which
// share a stripe. So a resize locks one stripe at a time and needs no second table.
class HashTable {
 public:
  static constexpr size_t kStripes = 256;

  HashTable(const PagePool& pool, uint64_t seed, uint32_t min_power);

  Key Hash(std::string_view text) const;

  static uint32_t StripeIndex(uint64_t hash) { return hash % kStripes; }
  Stripe& stripe(uint64_t hash) { return stripes_[StripeIndex(hash)]; }

  // These need the key's stripe, which the caller passes to show that it is locked.
  Ref Find(const Stripe& stripe, Key key) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock) {
    Ref ref = Bucket(key.hash).load(std::memory_order_relaxed);
    while (ref != kNoRef) {
      const Item& item = pool_.At(ref);
      if (HasKey(item, key.text)) break;
      ref = item.hash_next.load(std::memory_order_relaxed);
    }
    return ref;
  }
  void Insert(const Stripe& stripe, uint64_t hash, Ref ref)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock);
  // Puts `replacement`, if there is one, in the place of `ref`.
  void Remove(const Stripe& stripe, uint64_t hash, Ref ref, Ref replacement = kNoRef)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock);

  // Like Find, but with no lock, so that it may be wrong until the stripe proves to be Unchanged
  // since `version`. The first `bytes` of the item that it names are safe to read.
  std::pair<Ref, const Item*> FindUnlocked(const Stripe& stripe, uint32_t version, Key key,
                                           size_t bytes) const {
    Ref ref = Bucket(key.hash).load(std::memory_order_relaxed);
    while (const Item* const item = pool_.Peek(ref, bytes)) {
      if (HasKey(*item, key.text)) return {ref, item};
      ref = item->hash_next.load(std::memory_order_relaxed);
      if (!stripe.lock.Unchanged(version)) break;
    }
    return {kNoRef, nullptr};
  }

  // Need no lock.
  // `tables` has each key's table, or one for all. They share a pool. Returns a bit for each key
  // that seems to be absent.
  static uint64_t Prefetch(std::span<const HashTable* const> tables, std::span<const Key> keys);
  static constexpr size_t kMostPrefetched = 64;
  void PrefetchBucket(uint64_t hash) const { __builtin_prefetch(&Bucket(hash)); }
  // Some time after PrefetchBucket.
  void PrefetchChain(uint64_t hash) const {
    pool_.Prefetch(Bucket(hash).load(std::memory_order_relaxed), 1);
  }

  // Keeps the rough count of items that decides the size.
  void NoteItems(int64_t change) { items_.fetch_add(change, std::memory_order_relaxed); }
  size_t rough_items() const;
  bool NeedsResize() const;
  // So far behind that writers should help.
  bool Overloaded() const { return rough_items() > 2 * buckets(); }
  // Splits or merges up to `steps` buckets. False if it did nothing, which may be because another
  // thread is at it. Call it with no stripe locked.
  bool Resize(size_t steps);

  // Between BeginWalk and EndWalk the table does not shrink. BeginWalk returns a count of slices,
  // and each item is in one slice however the table grows.
  size_t BeginWalk();
  void EndWalk();
  void PrefetchSlice(size_t slice, size_t slices) const;
  void ForEachInSlice(const Stripe& stripe, size_t slice, size_t slices,
                      absl::FunctionRef<void(Ref)> visit) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock);
  void ForEachInBucket(const Stripe& stripe, uint64_t hash,
                       absl::FunctionRef<void(Ref)> visit) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock);

  // Returns once every thread that held a stripe has let go of it.
  void WaitForStripes();

  size_t buckets() const { return size_.load(std::memory_order_acquire); }

 private:
  std::atomic<Ref>& Bucket(uint64_t hash) const {
    const size_t size = buckets();
    const size_t mask = ~size_t{0} >> std::countl_zero(size - 1);
    const size_t index = hash & mask;
    return buckets_[index < size ? index : index & (mask >> 1)];
  }
  static bool HasKey(const Item& item, std::string_view key) {
    const std::string_view stored = item.key();
    return stored.size() == key.size() && SameBytes(stored.data(), key);
  }
  // Which way the table should go: 1, -1 or 0.
  int Direction() const;
  bool Split() ABSL_EXCLUSIVE_LOCKS_REQUIRED(resize_mutex_);
  void Merge() ABSL_EXCLUSIVE_LOCKS_REQUIRED(resize_mutex_);
  void Push(std::atomic<Ref>& bucket, Ref ref);

  const PagePool& pool_;
  const uint64_t seed_;
  size_t min_size_ = DoublingArray::kFirstSize;
  // Buckets in use: a power of two, but during a resize.
  std::atomic<size_t> size_{DoublingArray::kFirstSize};
  DoublingArray buckets_;
  alignas(64) std::array<Stripe, kStripes> stripes_;
  std::atomic<int64_t> items_{0};
  std::atomic<int> walks_{0};
  base::Mutex resize_mutex_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_INDEX_HASH_TABLE_H_
