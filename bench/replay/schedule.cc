#include "bench/replay/schedule.h"

#include <algorithm>

namespace slabcached::bench::replay {

namespace {

void GiveValue(const TenantSpec& tenant, Request& request) {
  request.record = nullptr;
  if (tenant.records == nullptr || request.operation == Operation::kIncrement) return;
  const std::string_view record = tenant.records->At(request.key_hash);
  request.record = record.data();
  request.value_size = std::min<size_t>(record.size(), kLargestValue);
}

}  // namespace

Schedule::Schedule(const Workload& workload) {
  for (const TenantSpec& tenant : workload.tenants) {
    entries_.push_back({&tenant, tenant.trace.empty() ? NewSyntheticSource(tenant, workload.seed)
                                                      : NewTraceSource(tenant, workload.seed)});
  }
}

absl::StatusOr<Turn> Schedule::Next(double progress, size_t most_requests) {
  const Batch batch = Batch(requests_).first(std::min(most_requests, kBatchSize));
  while (Entry* entry = Pick(progress)) {
    const absl::StatusOr<size_t> count = entry->source->Fill(batch);
    if (!count.ok()) return count.status();
    entry->ended = *count < batch.size();
    if (*count == 0) continue;
    for (Request& request : batch.first(*count)) GiveValue(*entry->tenant, request);
    return Turn{static_cast<size_t>(entry - entries_.data()), batch.first(*count),
                entry->source->recorded_seconds()};
  }
  return Turn{};
}

void Schedule::StartDuePhases(double progress, Entry& entry) {
  const std::vector<Traffic>& phases = entry.tenant->phases;
  while (entry.phases_started < phases.size() && phases[entry.phases_started].from <= progress) {
    const Traffic& phase = phases[entry.phases_started++];
    entry.source->StartPhase(phase);
    entry.share = phase.share;
  }
}

// Smooth weighted round robin: shares are exact over short stretches too.
Schedule::Entry* Schedule::Pick(double progress) {
  Entry* richest = nullptr;
  double total = 0;
  for (Entry& entry : entries_) {
    StartDuePhases(progress, entry);
    if (entry.ended || entry.share == 0) continue;
    entry.credit += entry.share;
    total += entry.share;
    if (richest == nullptr || entry.credit > richest->credit) richest = &entry;
  }
  if (richest != nullptr) richest->credit -= total;
  return richest;
}

}  // namespace slabcached::bench::replay
