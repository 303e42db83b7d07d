// Fills samples of a tenant's requests. Each request draws a lot, and the low ones are kept. A
// sample that is full drops its higher half, so the busier a tenant is, the less each request
// costs.

#ifndef SLABCACHED_SERVER_PROTOCOL_ACCOUNTS_SAMPLER_H_
#define SLABCACHED_SERVER_PROTOCOL_ACCOUNTS_SAMPLER_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

#include "base/counter.h"
#include "base/mutex.h"
#include "server/protocol/interface/request_sample.h"

namespace slabcached::protocol {

// One worker's lots. Multiples of the golden ratio spread evenly over any regular pattern of
// requests, where every n-th might always meet the same key.
class Lots {
 public:
  uint32_t Peek() const { return (drawn_.value() + 1) * 0x9e3779b97f4a7c15 >> 32; }
  uint32_t Draw() {
    const uint32_t lot = Peek();
    drawn_.Add();
    return lot;
  }

 private:
  base::Counter drawn_;
};

// Safe from any thread.
class Sampler {
 public:
  static constexpr size_t kMostRequests = 8192;

  // Its owner leaves a sample alone from one to the other.
  void Start(RequestSample& sample);
  void Stop(RequestSample& sample);
  bool running() const;

  bool Wants(uint32_t lot) const { return lot <= highest_lot_.load(std::memory_order_relaxed); }
  void Note(uint32_t lot, std::string_view key, RequestSample::Use use, size_t value_bytes);

 private:
  void UpdateHighestLot() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  std::atomic<uint32_t> highest_lot_{0};
  mutable base::Mutex mutex_;
  std::vector<RequestSample*> samples_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_ACCOUNTS_SAMPLER_H_
