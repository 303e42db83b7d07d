#include "bench/replay/run.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "bench/replay/schedule.h"
#include "bench/replay/source.h"

namespace slabcached::bench::replay {
namespace {

constexpr size_t kMostIntervals = 200;
constexpr uint64_t kShortestInterval = 8 * kBatchSize;

// How many requests the run has, if that can be known beforehand.
absl::StatusOr<std::optional<uint64_t>> PlannedRequests(const Workload& workload) {
  if (workload.requests) return workload.requests;
  uint64_t total = 0;
  for (const TenantSpec& tenant : workload.tenants) {
    auto length = TraceLength(tenant);
    if (!length.ok() || !length->has_value()) return length;
    total += **length;
  }
  return std::optional(total);
}

bool NeedsLength(const Workload& workload) {
  return workload.count_last < 1 ||
         std::any_of(workload.tenants.begin(), workload.tenants.end(),
                     [](const TenantSpec& tenant) { return tenant.phases.size() > 1; });
}

Tally Count(Batch batch) {
  Tally tally{.requests = batch.size()};
  for (const Request& request : batch) {
    if (!request.looks()) continue;
    ++tally.reads;
    tally.misses += !request.hit;
    tally.read_bytes += request.value_size;
    tally.missed_bytes += request.hit ? 0 : request.value_size;
  }
  return tally;
}

class Run {
 public:
  Run(const Workload& workload, Target& target, const RunOptions& options,
      std::optional<uint64_t> planned)
      : workload_(workload),
        target_(target),
        options_(options),
        planned_(planned),
        schedule_(workload),
        open_(workload.tenants.size()) {
    results_.workload = workload;
    results_.counted.resize(workload.tenants.size());
  }

  absl::StatusOr<Results> ToEnd() && {
    const auto start = std::chrono::steady_clock::now();
    if (absl::Status status = SendAll(); !status.ok()) return status;
    if (results_.requests == 0) return absl::InvalidArgumentError("the workload has no requests");
    if (!counting_) return absl::InvalidArgumentError("the requests ended before the counted part");
    if (results_.requests > interval_start_) CloseInterval();
    results_.real_seconds =
        std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
    auto states = target_.Finish();
    if (!states.ok()) return states.status();
    results_.states = *std::move(states);
    results_.page_size = target_.page_size();
    return std::move(results_);
  }

 private:
  absl::Status SendAll() {
    for (double progress = Progress(); progress < 1; progress = Progress()) {
      const auto turn = schedule_.Next(progress, planned_.value_or(UINT64_MAX) - results_.requests);
      if (!turn.ok() || turn->batch.empty()) return turn.status();
      target_.Pace(results_.requests, turn->recorded_seconds);
      if (!counting_ && progress >= 1 - workload_.count_last) {
        counting_ = true;
        results_.counted_from_seconds = target_.Now();
      }
      if (absl::Status status = Send(*turn); !status.ok()) return status;
      results_.requests += turn->batch.size();
      if (results_.requests >= interval_start_ + interval_length_) CloseInterval();
      if (options_.on_progress) {
        options_.on_progress(results_.requests, planned_ || workload_.max_seconds
                                                    ? std::optional(progress)
                                                    : std::nullopt);
      }
    }
    return absl::OkStatus();
  }

  absl::Status Send(const Turn& turn) {
    if (options_.only && turn.tenant != *options_.only) return absl::OkStatus();
    absl::Status status = target_.Serve(turn.tenant, turn.batch);
    const Tally tally = Count(turn.batch);
    open_[turn.tenant] += tally;
    if (counting_) results_.counted[turn.tenant] += tally;
    return status;
  }

  // By requests or by time, whichever is further.
  double Progress() {
    const auto part = [](double done, double whole) { return done < whole ? done / whole : 1; };
    return std::max(planned_ ? part(results_.requests, *planned_) : 0,
                    workload_.max_seconds ? part(target_.Now(), *workload_.max_seconds) : 0);
  }

  void CloseInterval() {
    Interval& interval = results_.intervals.emplace_back();
    interval.end_seconds = target_.Now();
    interval.tallies = std::exchange(open_, std::vector<Tally>(open_.size()));
    if (options_.track_memory) interval.memory = target_.Memory();
    interval_start_ = results_.requests;
    if (results_.intervals.size() == kMostIntervals) MergeIntervalsInPairs();
  }

  void MergeIntervalsInPairs() {
    std::vector<Interval>& intervals = results_.intervals;
    for (size_t i = 0; i < intervals.size(); i += 2) {
      Interval merged = std::move(intervals[i + 1]);
      for (size_t t = 0; t < open_.size(); ++t) merged.tallies[t] += intervals[i].tallies[t];
      intervals[i / 2] = std::move(merged);
    }
    intervals.resize(intervals.size() / 2);
    interval_length_ *= 2;
  }

  const Workload& workload_;
  Target& target_;
  const RunOptions& options_;
  const std::optional<uint64_t> planned_;
  Schedule schedule_;
  Results results_;
  bool counting_ = false;
  std::vector<Tally> open_;  // Since the last interval.
  uint64_t interval_start_ = 0;
  uint64_t interval_length_ = kShortestInterval;
};

}  // namespace

Tally Sum(const std::vector<Tally>& tallies) {
  Tally sum;
  for (const Tally& tally : tallies) sum += tally;
  return sum;
}

absl::StatusOr<Results> Replay(const Workload& workload, Target& target,
                               const RunOptions& options) {
  const auto planned = PlannedRequests(workload);
  if (!planned.ok()) return planned.status();
  if (!planned->has_value() && !workload.max_seconds && NeedsLength(workload)) {
    return absl::InvalidArgumentError(
        "the length of a pipe is not known: give --requests to use --count-last or phases");
  }
  return Run(workload, target, options, *planned).ToEnd();
}

}  // namespace slabcached::bench::replay
