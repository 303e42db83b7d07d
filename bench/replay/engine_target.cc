#include <algorithm>
#include <array>
#include <chrono>
#include <utility>

#include "base/clock.h"
#include "bench/random.h"
#include "bench/replay/fake_pace.h"
#include "bench/replay/target.h"
#include "tenants/maintenance.h"
#include "tenants/registry.h"

namespace slabcached::bench::replay {
namespace {

constexpr uint64_t kRequestsPerMaintenance = 256;

class EngineTarget final : public Target {
 public:
  explicit EngineTarget(std::optional<double> rate) : rate_(rate) {}

  absl::Status Open(const Workload& workload) {
    std::vector<tenants::TenantOptions> options;
    for (const TenantSpec& tenant : workload.tenants) {
      if (!tenant.within.empty()) continue;
      options.push_back(tenant.options);
      options.back().cache.hash_seed = Mix(workload.seed);
      // Without records, the filler stands for random bytes.
      options.back().cache.tuning.compression &=
          std::ranges::any_of(workload.tenants, [&](const TenantSpec& each) {
            return each.records != nullptr && (&each == &tenant || each.within == tenant.name());
          });
    }
    auto registry = tenants::Registry::Create(
        {.memory = workload.memory, .page_size = workload.page_size}, options, clock_);
    if (!registry.ok()) return registry.status();
    registry_ = *std::move(registry);
    for (const TenantSpec& tenant : workload.tenants) {
      tenants_.push_back(registry_->Find(tenant.within.empty() ? tenant.name() : tenant.within));
      lodgers_.push_back(!tenant.within.empty());
    }
    refused_.resize(tenants_.size());
    maintenance_.emplace(*registry_);
    return absl::OkStatus();
  }

  double Now() override { return std::chrono::duration<double>(clock_.Monotonic()).count(); }

  void Pace(uint64_t requests, std::optional<double> recorded_seconds) override {
    AdvanceToPace(clock_, rate_, requests, recorded_seconds);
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
      refused_[tenant] += !Change(cache, caller, keys[i], batch[i]);
    }
    return absl::OkStatus();
  }

  std::vector<std::optional<uint64_t>> Memory() override {
    std::vector<std::optional<uint64_t>> memory;
    memory.reserve(tenants_.size());
    for (const auto& tenant : tenants_)
      memory.emplace_back(lodgers_[memory.size()] ? 0 : tenant->held_bytes());
    return memory;
  }

  absl::StatusOr<std::vector<TenantState>> Finish() override {
    std::vector<TenantState> states;
    for (const auto& tenant : tenants_) {
      if (lodgers_[states.size()]) {
        TenantState state;
        state.refused_stores = refused_[states.size()];
        states.push_back(state);
        continue;
      }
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
  // Does all but the multiget's part of a request. False if a store was refused.
  bool Change(cache::Cache& cache, cache::Caller caller, cache::Key key, Request& request) {
    const cache::Tick expiry =
        request.ttl == 0 ? cache::kNever : cache::ExpiryAfter(caller.now, request.ttl);
    if (request.operation == Operation::kDelete) cache.Delete(caller, key);
    if (request.operation == Operation::kTouch) {
      request.hit = cache.Fetch(caller, key,
                                {.kind = cache::FetchRequest::Kind::kTouch, .new_expiry = expiry},
                                [](const cache::ItemView&, const cache::FetchEffect&) {});
    }
    if (request.operation == Operation::kIncrement) {
      const cache::Result result = cache.Arithmetic(caller, key, {.vivify = expiry});
      request.hit = result.ok() ? !result.created : result.outcome == cache::Outcome::kNotNumeric;
      return request.hit || result.ok();
    }
    const bool adds = request.operation == Operation::kAdd;
    if (!adds && !request.stores()) return true;
    std::string_view value(request.record, request.record != nullptr ? request.value_size : 0);
    if (request.record == nullptr)
      value = Filler(request.value_size, cache.options().tuning.compression);
    const cache::Result result =
        cache.Store(caller, key,
                    {.mode = adds ? cache::StoreMode::kAdd : cache::StoreMode::kSet,
                     .value = value,
                     .expiry = expiry});
    if (adds) request.hit = result.outcome == cache::Outcome::kExists;
    return request.hit || result.ok();
  }

  // Values from all over memory are slow to copy, so they differ only where that could matter.
  std::string_view Filler(size_t size, bool random) {
    if (!noise_ || size > largest_) noise_.emplace(largest_ = std::max(2 * size, size_t{1} << 20));
    if (!random) random_ = Random(0);
    return noise_->Cut(random_, random ? size : largest_).substr(0, size);
  }

  const std::optional<double> rate_;
  base::FakeClock clock_;
  std::unique_ptr<tenants::Registry> registry_;
  std::vector<std::shared_ptr<tenants::Tenant>> tenants_;
  std::vector<bool> lodgers_;  // Those whose cache is counted as another's.
  std::optional<tenants::Maintenance> maintenance_;
  std::vector<uint64_t> refused_;
  uint64_t next_maintenance_ = 0;
  std::optional<Noise> noise_;
  size_t largest_ = 0;
  Random random_{0};
};

}  // namespace

absl::StatusOr<std::unique_ptr<Target>> NewEngineTarget(const Workload& workload) {
  auto target = std::make_unique<EngineTarget>(workload.rate);
  if (absl::Status status = target->Open(workload); !status.ok()) return status;
  return target;
}

}  // namespace slabcached::bench::replay
