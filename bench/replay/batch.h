// Requests as sources make them and targets take them.

#ifndef SLABCACHED_BENCH_REPLAY_BATCH_H_
#define SLABCACHED_BENCH_REPLAY_BATCH_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "cache/types.h"

namespace slabcached::bench::replay {

inline constexpr size_t kBatchSize = 32;
inline constexpr size_t kShortestSyntheticKey = 10;
inline constexpr size_t kLongestPrefix = 200;
inline constexpr uint32_t kLargestValue = 64 << 20;

enum class Operation : uint8_t {
  kGet,
  kGetOrFill,  // A miss is then stored.
  kSet,
  kDelete,
  // These three hit if the key has an item, and else the first two make one.
  kAdd,
  kIncrement,
  kTouch,
};

struct Request {
  Operation operation = Operation::kGet;
  bool hit = false;  // Set by the target.
  uint8_t key_size = 0;
  uint32_t value_size = 0;
  const char* record = nullptr;  // The value, unless it is random bytes.
  uint32_t ttl = 0;              // In seconds; 0 never expires.
  uint64_t key_hash = 0;
  std::array<char, cache::kMaxKeySize> key_text{};

  std::string_view key() const { return {key_text.data(), key_size}; }
  bool reads() const { return operation == Operation::kGet || operation == Operation::kGetOrFill; }
  // Whether it can miss.
  bool looks() const { return operation != Operation::kSet && operation != Operation::kDelete; }
  bool stores() const {
    return operation == Operation::kSet || (operation == Operation::kGetOrFill && !hit);
  }
};

// Up to kBatchSize requests of one tenant. Its reads go first, as one multiget; then its other
// commands and its fills, in order.
using Batch = std::span<Request>;

// For after the multiget. A miss becomes a hit if an earlier request of the batch stores its key,
// as it would be for a client that sent them one by one.
void ForgiveRepeatedMisses(Batch batch);

}  // namespace slabcached::bench::replay

#endif  // SLABCACHED_BENCH_REPLAY_BATCH_H_
