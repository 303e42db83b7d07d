#include <algorithm>
#include <array>
#include <chrono>
#include <utility>

#include "base/clock.h"
#include "bench/random.h"
#include "bench/replay/target.h"
#include "tenants/maintenance.h"
#include "tenants/registry.h"

namespace slabcached::bench::replay {
namespace {

constexpr double kDefaultRate = 100'000;
constexpr uint64_t kRequestsPerMaintenance = 256;
// The cache's clock holds 13 years.
constexpr double kLatestSecond = 3e8;

class EngineTarget final : public Target {
 public:
  explicit EngineTarget(std::optional<double> rate) : rate_(rate) {}

  absl::Status Open(const Workload& workload) {
    std::vector<tenants::TenantOptions> options;
    for (const TenantSpec& tenant : workload.tenants) {
      options.push_back(tenant.options);
      options.back().cache.hash_seed = Mix(workload.seed);
    }
    auto registry = tenants::Registry::Create(
        {.memory = workload.memory, .page_size = workload.page_size}, options, clock_);
    if (!registry.ok()) return registry.status();
    registry_ = *std::move(registry);
    for (const auto& tenant : options) tenants_.push_back(registry_->Find(tenant.name));
    refused_.resize(tenants_.size());
    maintenance_.emplace(*registry_);
    return absl::OkStatus();
  }

  double Now() override { return std::chrono::duration<double>(clock_.Monotonic()).count(); }

  void Pace(uint64_t requests, std::optional<double> recorded_seconds) override {
    const double by_rate = static_cast<double>(requests) / rate_.value_or(kDefaultRate);
    const std::chrono::duration<double> due(
        std::min(rate_ ? by_rate : recorded_seconds.value_or(by_rate), kLatestSecond));
    const auto step = std::chrono::round<std::chrono::nanoseconds>(due) - clock_.Monotonic();
    if (step.count() > 0) clock_.Advance(step);
    if (requests < next_maintenance_) return;
    next_maintenance_ = requests + kRequestsPerMaintenance;
    maintenance_->RunOnce();
  }

  absl::Status Serve(size_t tenant, Batch batch) override {
    cache::Cache& cache = tenants_[tenant]->cache();
    const cache::Caller caller = cache.Now();
    std::array<cache::Key, kBatchSize> keys;
    for (size_t i = 0; i < batch.size(); ++i) keys[i] = cache.Hash(batch[i].key());
    cache.Prefetch(std::span(keys).first(batch.size()));
    for (size_t i = 0; i < batch.size(); ++i) {
      batch[i].hit = batch[i].reads() && cache.Get(caller, keys[i], [](const cache::ItemView&) {});
    }
    ForgiveRepeatedMisses(batch);
    for (size_t i = 0; i < batch.size(); ++i) {
      if (batch[i].operation == Operation::kDelete) cache.Delete(caller, keys[i]);
      if (batch[i].stores() && !Store(cache, caller, keys[i], batch[i])) ++refused_[tenant];
    }
    return absl::OkStatus();
  }

  std::vector<std::optional<uint64_t>> Memory() override {
    std::vector<std::optional<uint64_t>> memory;
    memory.reserve(tenants_.size());
    for (const auto& tenant : tenants_) memory.emplace_back(tenant->held_bytes());
    return memory;
  }

  absl::StatusOr<std::vector<TenantState>> Finish() override {
    std::vector<TenantState> states;
    for (const auto& tenant : tenants_) {
      const cache::CacheStats stats = tenant->cache().Stats();
      states.push_back({.memory = tenant->held_bytes(),
                        .refused_stores = refused_[states.size()],
                        .items = stats.items,
                        .evictions = stats.class_events[cache::ClassEvent::kEvicted],
                        .moves = registry_->move_counts(*tenant),
                        .sizing = tenant->SizingCurve()});
    }
    return states;
  }

  size_t page_size() const override { return registry_->pool_stats().page_size; }

 private:
  bool Store(cache::Cache& cache, cache::Caller caller, cache::Key key, const Request& request) {
    if (filler_.size() < request.value_size) filler_.resize(request.value_size, 'v');
    const cache::Tick expiry =
        request.ttl == 0 ? cache::kNever : cache::ExpiryAfter(caller.now, request.ttl);
    const std::string_view value(filler_.data(), request.value_size);
    return cache.Store(caller, key, {.value = value, .expiry = expiry}).ok();
  }

  const std::optional<double> rate_;
  base::FakeClock clock_;
  std::unique_ptr<tenants::Registry> registry_;
  std::vector<std::shared_ptr<tenants::Tenant>> tenants_;
  std::optional<tenants::Maintenance> maintenance_;
  std::vector<uint64_t> refused_;
  uint64_t next_maintenance_ = 0;
  std::string filler_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Target>> NewEngineTarget(const Workload& workload) {
  auto target = std::make_unique<EngineTarget>(workload.rate);
  if (absl::Status status = target->Open(workload); !status.ok()) return status;
  return target;
}

}  // namespace slabcached::bench::replay
