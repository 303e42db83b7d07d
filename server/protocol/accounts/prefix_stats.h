#ifndef SLABCACHED_SERVER_PROTOCOL_ACCOUNTS_PREFIX_STATS_H_
#define SLABCACHED_SERVER_PROTOCOL_ACCOUNTS_PREFIX_STATS_H_

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <string_view>

#include "base/mutex.h"

namespace slabcached::protocol {

// The counts of `stats detail`, by the part of a key before the delimiter. Safe from any thread.
class PrefixStats {
 public:
  enum class Use : uint8_t { kMiss, kHit, kSet, kDelete };

  // Further prefixes are not counted, so that clients can neither swell the server nor make a dump
  // hold up a worker. The bytes are those of all prefixes together.
  static constexpr size_t kMaxPrefixes = 4096;
  static constexpr size_t kMaxBytes = size_t{64} << 10;

  explicit PrefixStats(char delimiter) : delimiter_(delimiter) {}

  void Count(std::string_view key, Use use);
  void Clear();
  // A line for each prefix, then END.
  std::string Dump() const;

 private:
  struct Counts {
    uint64_t gets = 0;
    uint64_t hits = 0;
    uint64_t sets = 0;
    uint64_t deletes = 0;
  };

  const char delimiter_;
  mutable base::Mutex mutex_;
  std::map<std::string, Counts, std::less<>> counts_ ABSL_GUARDED_BY(mutex_);
  size_t bytes_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_ACCOUNTS_PREFIX_STATS_H_
