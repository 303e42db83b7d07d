#ifndef SLABCACHED_CACHE_ENGINE_FLASH_LINK_H_
#define SLABCACHED_CACHE_ENGINE_FLASH_LINK_H_

#include <atomic>
#include <cstdint>

#include "cache/flash_store.h"
#include "cache/memory/item.h"

namespace slabcached::cache {

class Spiller;

// A cache's FlashStore, if it has one, and the count of its stubs. Safe from any thread.
class FlashLink {
 public:
  static Stub StubOf(const Item& item) {
    return {item.stub_place(), static_cast<uint32_t>(item.plain_size())};
  }

  void Attach(FlashStore* store, Spiller* spiller) {
    store_ = store;
    spiller_ = spiller;
  }
  // Both are null without a store.
  FlashStore* store() const { return store_; }
  Spiller* spiller() const { return spiller_; }

  // For a stub that is linked (1) or unlinked (-1).
  void Count(const Item& item, int change) {
    stubs_ += change;
    stub_bytes_ += change * static_cast<int64_t>(item.stored_size());
    value_bytes_ += change * static_cast<int64_t>(item.plain_size());
    if (FlashStore* const attached = store_)
      attached->Count(StubOf(item), item.key().size(), change);
  }
  uint64_t stubs() const { return stubs_.load(std::memory_order_relaxed); }
  uint64_t stub_bytes() const { return stub_bytes_; }
  uint64_t value_bytes() const { return value_bytes_; }

  void CountHit() { hits_.fetch_add(1, std::memory_order_relaxed); }
  uint64_t hits() const { return hits_; }

  // How long an unused stub is kept, in multiples of a plain LRU's horizon.
  float horizon() const { return horizon_.load(std::memory_order_relaxed); }
  void set_horizon(float horizon) { horizon_ = horizon; }

 private:
  std::atomic<FlashStore*> store_{nullptr};
  std::atomic<Spiller*> spiller_{nullptr};
  std::atomic<float> horizon_{64};
  alignas(64) std::atomic<int64_t> stubs_{0};
  std::atomic<int64_t> stub_bytes_{0};
  std::atomic<int64_t> value_bytes_{0};
  alignas(64) std::atomic<uint64_t> hits_{0};
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_ENGINE_FLASH_LINK_H_
