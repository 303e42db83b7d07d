// Sends a workload to a server on 127.0.0.1, from the calling thread, and times the replies.
//
// In a closed loop each connection sends its next batch when the last is answered. In an open loop
// batches leave on a fixed schedule, answered or not, and latency runs from the scheduled time: a
// server that pauses is charged for every request that it held up (no coordinated omission).

#ifndef SLABCACHED_BENCH_LOAD_DRIVER_H_
#define SLABCACHED_BENCH_LOAD_DRIVER_H_

#include <cstdint>
#include <vector>

#include "absl/status/statusor.h"
#include "bench/load/histogram.h"
#include "bench/load/workload.h"

namespace slabcached::bench {

struct LoadOptions {
  WorkloadOptions workload;
  // With several, connection i uses port i modulo their number, and that tenant's keys.
  std::vector<uint16_t> ports;
  uint64_t connections = 64;
  uint64_t depth = 1;  // Requests in a batch.
  double seconds = 5;  // A fill runs until it is done.
  double rate = 0;     // Requests a second. 0 is a closed loop.
  // A get that misses is followed by a set. Only for single gets, one at a time.
  bool refill = false;
  // Each batch has a connection of its own. Only in a closed loop.
  bool reconnect = false;
};

struct LoadResult {
  uint64_t requests = 0;
  uint64_t keys_read = 0;
  uint64_t keys_written = 0;
  uint64_t hits = 0;
  double seconds = 0;
  Histogram latency;  // Nanoseconds, of each request.
};

// Fails on an error reply, a closed connection, or ten seconds of silence.
absl::StatusOr<LoadResult> RunLoad(const LoadOptions& options);

}  // namespace slabcached::bench

#endif  // SLABCACHED_BENCH_LOAD_DRIVER_H_
