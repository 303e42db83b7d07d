// Where one tenant's requests come from. A source's requests depend only on its tenant's name, its
// settings and the seed, and not on the target or the other tenants.

#ifndef SLABCACHED_BENCH_REPLAY_SOURCE_H_
#define SLABCACHED_BENCH_REPLAY_SOURCE_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>

#include "absl/status/statusor.h"
#include "bench/replay/batch.h"
#include "bench/replay/workload.h"

namespace slabcached::bench::replay {

class Source {
 public:
  virtual ~Source() = default;

  // Called before the first Fill. `traffic` must outlive the source.
  virtual void StartPhase(const Traffic& traffic) = 0;
  // Returns how many requests it made: fewer than the batch holds only at its end.
  virtual absl::StatusOr<size_t> Fill(Batch batch) = 0;
  // Seconds from its first request to its latest, if it records them.
  virtual std::optional<double> recorded_seconds() const { return std::nullopt; }
};

// `tenant` must outlive the source.
std::unique_ptr<Source> NewSyntheticSource(const TenantSpec& tenant, uint64_t seed);
std::unique_ptr<Source> NewTraceSource(const TenantSpec& tenant, uint64_t seed);

// Reads a whole trace to count its requests. Nothing if it is a pipe, which can be read only once.
absl::StatusOr<std::optional<uint64_t>> TraceLength(const TenantSpec& tenant);

}  // namespace slabcached::bench::replay

#endif  // SLABCACHED_BENCH_REPLAY_SOURCE_H_
