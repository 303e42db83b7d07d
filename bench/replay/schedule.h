// Interleaves a workload's tenants, a batch at a time, in proportion to their shares, and moves
// each through its phases.

#ifndef SLABCACHED_BENCH_REPLAY_SCHEDULE_H_
#define SLABCACHED_BENCH_REPLAY_SCHEDULE_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "absl/status/statusor.h"
#include "bench/replay/batch.h"
#include "bench/replay/source.h"
#include "bench/replay/workload.h"

namespace slabcached::bench::replay {

struct Turn {
  size_t tenant = 0;
  Batch batch;  // Valid until the next turn. Empty when no tenant has anything left.
  std::optional<double> recorded_seconds;
};

class Schedule {
 public:
  // `workload` must outlive the schedule.
  explicit Schedule(const Workload& workload);

  // `progress` is the part of the run that is over, and never falls.
  absl::StatusOr<Turn> Next(double progress, size_t most_requests);

 private:
  struct Entry {
    const TenantSpec* tenant = nullptr;
    std::unique_ptr<Source> source;
    size_t phases_started = 0;
    double share = 0;
    double credit = 0;
    bool ended = false;
  };

  static void StartDuePhases(double progress, Entry& entry);
  Entry* Pick(double progress);

  std::vector<Entry> entries_;
  std::array<Request, kBatchSize> requests_;
};

}  // namespace slabcached::bench::replay

#endif  // SLABCACHED_BENCH_REPLAY_SCHEDULE_H_
