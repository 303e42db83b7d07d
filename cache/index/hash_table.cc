#include "cache/index/hash_table.h"

#include <algorithm>
#include <utility>

#define XXH_INLINE_ALL
#include <xxhash.h>

namespace slabcached::cache {

namespace {

constexpr auto kRelaxed = std::memory_order_relaxed;

// Another core may have had the line last. Compilers avoid PREFETCHW unless told that the processor
// has it, but an x86-64 that lacks it ignores it.
void PrefetchForWrite(const void* address) {
#if defined(__x86_64__)
  asm("prefetchw %0" : : "m"(*static_cast<const char*>(address)));
#else
  __builtin_prefetch(address, 1);
#endif
}

// These two read an item that may be changing or gone. What they find only steers prefetching.
__attribute__((no_sanitize("thread"))) Ref GuessNext(const Item& item) {
  return *reinterpret_cast<const volatile Ref*>(&item);
}

__attribute__((no_sanitize("thread"))) bool SeemsToHaveKey(const Item& item, std::string_view key) {
  return SameBytes(item.bytes() + kItemHeaderSize, key);
}

}  // namespace

HashTable::HashTable(const PagePool& pool, uint64_t seed, uint32_t min_power)
    : pool_(pool), seed_(seed) {
  while (std::bit_width(min_size_) <= min_power && buckets_.Extend(min_size_)) min_size_ *= 2;
  size_ = min_size_;
}

Key HashTable::Hash(std::string_view text) const {
  return {text, XXH3_64bits_withSeed(text.data(), text.size(), seed_)};
}

void HashTable::Push(std::atomic<Ref>& bucket, Ref ref) {
  pool_.At(ref).hash_next.store(bucket.load(kRelaxed), kRelaxed);
  bucket.store(ref, kRelaxed);
}

void HashTable::Insert(const Stripe& /*stripe*/, uint64_t hash, Ref ref) {
  Push(Bucket(hash), ref);
}

void HashTable::Remove(const Stripe& /*stripe*/, uint64_t hash, Ref ref, Ref replacement) {
  std::atomic<Ref>* link = &Bucket(hash);
  while (link->load(kRelaxed) != ref) link = &pool_.At(link->load(kRelaxed)).hash_next;
  link->store(pool_.At(ref).hash_next.load(kRelaxed), kRelaxed);
  if (replacement != kNoRef) Push(*link, replacement);
}

// Each pass starts one load for every key before any is needed, so the cache misses overlap.
uint64_t HashTable::Prefetch(std::span<const HashTable* const> tables, std::span<const Key> keys) {
  constexpr int kChainDepth = 5;
  constexpr size_t kLinesPerItem = 3;
  if (keys.empty()) return 0;
  keys = keys.first(std::min(keys.size(), kMostPrefetched));
  const PagePool& pool = tables[0]->pool_;
  std::array<const std::atomic<Ref>*, kMostPrefetched> buckets;
  std::array<Ref, kMostPrefetched> refs;
  for (size_t i = 0; i < keys.size(); ++i) {
    const HashTable& table = *tables[std::min(i, tables.size() - 1)];
    buckets[i] = &table.Bucket(keys[i].hash);
    __builtin_prefetch(buckets[i]);
    PrefetchForWrite(&table.stripes_[StripeIndex(keys[i].hash)]);
  }
  for (size_t i = 0; i < keys.size(); ++i) {
    refs[i] = buckets[i]->load(kRelaxed);
    pool.Prefetch(refs[i], kLinesPerItem);
  }
  const uint64_t all = ~uint64_t{0} >> (64 - keys.size());
  uint64_t found = 0;
  uint64_t searching = all;
  for (int depth = 1; depth < kChainDepth; ++depth) {
    for (uint64_t left = std::exchange(searching, 0); left != 0; left &= left - 1) {
      const int i = std::countr_zero(left);
      const Item* const item = pool.Peek(refs[i], kItemHeaderSize + keys[i].text.size());
      if (item == nullptr) continue;
      if (SeemsToHaveKey(*item, keys[i].text)) {
        found |= uint64_t{1} << i;
      } else if (refs[i] = GuessNext(*item); refs[i] != kNoRef) {
        pool.Prefetch(refs[i], kLinesPerItem);
        searching |= uint64_t{1} << i;
      }
    }
  }
  return all & ~found;
}

size_t HashTable::rough_items() const { return std::max<int64_t>(items_.load(kRelaxed), 0); }

int HashTable::Direction() const {
  const size_t size = buckets();
  const size_t items = rough_items();
  const bool may_shrink = size > min_size_ && walks_.load(kRelaxed) == 0;
  if (std::has_single_bit(size)) {
    if (items * 2 > size * 3) return 1;
    // Halving then gives a load of 1.25 at most. Waiting longer would let the buckets of a tenant
    // that has lost its pages outweigh the memory allowed for tables.
    return may_shrink && items * 8 < size * 5 ? -1 : 0;
  }
  if (items * 8 > std::bit_floor(size) * 11) return 1;
  return may_shrink ? -1 : 0;
}

bool HashTable::NeedsResize() const { return Direction() != 0; }

bool HashTable::Resize(size_t steps) {
  if (!resize_mutex_.TryLock()) return false;
  size_t done = 0;
  for (; done < steps; ++done) {
    const int direction = Direction();
    if (direction == 0 || (direction > 0 && !Split())) break;
    if (direction < 0) Merge();
  }
  resize_mutex_.Unlock();
  return done != 0;
}

bool HashTable::Split() {
  const size_t high = buckets();
  const size_t half = std::bit_floor(high);
  if (high == half && !buckets_.Extend(half)) return false;
  const size_t low = high - half;
  PrefetchSlice(low, half);
  base::SpinGuard guard(stripe(low).lock);
  Ref ref = buckets_[low].exchange(kNoRef, kRelaxed);
  while (ref != kNoRef) {
    const Item& item = pool_.At(ref);
    const Ref next = item.hash_next.load(kRelaxed);
    Push(buckets_[low | (Hash(item.key()).hash & half)], ref);
    ref = next;
  }
  size_.store(high + 1, std::memory_order_release);
  return true;
}

void HashTable::Merge() {
  const size_t high = buckets() - 1;
  const size_t half = std::bit_floor(high);
  {
    base::SpinGuard guard(stripe(high).lock);
    Ref ref = buckets_[high].exchange(kNoRef, kRelaxed);
    while (ref != kNoRef) {
      const Ref next = pool_.At(ref).hash_next.load(kRelaxed);
      Push(buckets_[high - half], ref);
      ref = next;
    }
    size_.store(high, std::memory_order_release);
  }
  if (high == half) buckets_.Discard(half);
}

size_t HashTable::BeginWalk() {
  base::MutexLock lock(resize_mutex_);
  ++walks_;
  return std::bit_floor(buckets());
}

void HashTable::EndWalk() { --walks_; }

// Loads the first item of a slice well ahead, and the second item of a nearer one.
void HashTable::PrefetchSlice(size_t slice, size_t slices) const {
  constexpr size_t kAhead = 8;
  constexpr size_t kLinesPerItem = 2;
  if (slice + 2 * kAhead >= slices) return;
  pool_.Prefetch(buckets_[slice + 2 * kAhead].load(kRelaxed), kLinesPerItem);
  if (const Item* item = pool_.Peek(buckets_[slice + kAhead].load(kRelaxed), kItemHeaderSize)) {
    pool_.Prefetch(GuessNext(*item), kLinesPerItem);
  }
}

void HashTable::ForEachInSlice(const Stripe& /*stripe*/, size_t slice, size_t slices,
                               absl::FunctionRef<void(Ref)> visit) const {
  for (size_t index = slice; index < buckets(); index += slices) {
    for (Ref ref = buckets_[index].load(kRelaxed); ref != kNoRef;
         ref = pool_.At(ref).hash_next.load(kRelaxed)) {
      visit(ref);
    }
  }
}

void HashTable::ForEachInBucket(const Stripe& /*stripe*/, uint64_t hash,
                                absl::FunctionRef<void(Ref)> visit) const {
  for (Ref ref = Bucket(hash).load(kRelaxed); ref != kNoRef;
       ref = pool_.At(ref).hash_next.load(kRelaxed)) {
    visit(ref);
  }
}

void HashTable::WaitForStripes() {
  for (Stripe& each : stripes_) base::SpinGuard guard(each.lock);
}

}  // namespace slabcached::cache
