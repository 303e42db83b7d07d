#ifndef SLABCACHED_BASE_COUNTER_H_
#define SLABCACHED_BASE_COUNTER_H_

#include <atomic>
#include <cstdint>

namespace slabcached::base {

// A statistic that one thread at a time adds to and any thread reads. Adding costs no locked
// instruction; two threads that add at once may lose a count, and nothing worse.
class Counter {
 public:
  void Add(uint64_t amount = 1) { value_.store(value() + amount, std::memory_order_relaxed); }
  uint64_t value() const { return value_.load(std::memory_order_relaxed); }

 private:
  std::atomic<uint64_t> value_{0};
};

}  // namespace slabcached::base

#endif  // SLABCACHED_BASE_COUNTER_H_
