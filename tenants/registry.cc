#include "tenants/registry.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <map>
#include <set>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "base/mutex.h"
#include "cache/page_pool.h"
#include "tenants/page_account.h"
#include "tenants/page_broker.h"

namespace slabcached::tenants {

namespace {

std::string Bytes(uint64_t bytes) {
  constexpr uint64_t kMebibyte = 1 << 20;
  return bytes % kMebibyte == 0 ? absl::StrCat(bytes / kMebibyte, " MiB")
                                : absl::StrCat(bytes, " bytes");
}

// What is wrong with one tenant's options, if anything.
std::string Objection(const TenantOptions& tenant) {
  const Quota& quota = tenant.quota;
  if (quota.limit && quota.reserve > *quota.limit) {
    return absl::StrCat("its reserve (", Bytes(quota.reserve), ") is above its limit (",
                        Bytes(*quota.limit), ")");
  }
  if (!std::isfinite(quota.weight) || quota.weight <= 0) return "its weight must be above 0";
  if (!std::isfinite(tenant.cache.growth_factor) || tenant.cache.growth_factor <= 1) {
    return "its growth factor must be above 1";
  }
  if (tenant.cache.max_value_size > size_t{1} << 30) return "values can have at most 1 GiB";
  return "";
}

absl::Status ValidateTenants(uint64_t memory, const std::vector<TenantOptions>& tenants) {
  std::set<std::string_view> names;
  uint64_t reserves = 0;
  for (const TenantOptions& tenant : tenants) {
    if (tenant.name.empty()) return absl::InvalidArgumentError("a tenant has no name");
    const std::string objection =
        names.insert(tenant.name).second ? Objection(tenant) : "its name is used twice";
    if (!objection.empty()) {
      return absl::InvalidArgumentError(absl::StrCat("tenant ", tenant.name, ": ", objection));
    }
    reserves += std::min(tenant.quota.reserve, 2 * cache::PagePool::kLargestMemory);
  }
  if (reserves > memory) {
    return absl::InvalidArgumentError(absl::StrCat("the reserves add up to ", Bytes(reserves),
                                                   ", above the memory (", Bytes(memory), ")"));
  }
  return absl::OkStatus();
}

size_t PageSize(const RegistryOptions& options, size_t tenants) {
  return options.page_size != 0 ? options.page_size : DefaultPageSize(options.memory, tenants);
}

}  // namespace

absl::Status NoSuchTenant(std::string_view name) {
  return absl::NotFoundError("there is no tenant " + std::string(name.substr(0, 100)));
}

size_t DefaultPageSize(uint64_t memory, size_t tenants) {
  constexpr size_t kPagesPerTenant = 64;
  size_t size = size_t{1} << 20;
  while (size > cache::PagePool::kSmallestPage &&
         memory / size < kPagesPerTenant * std::max<size_t>(tenants, 1)) {
    size /= 2;
  }
  return size;
}

struct Registry::State {
  struct Entry {
    TenantOptions given;
    std::shared_ptr<Tenant> tenant;
  };
  using Entries = std::map<std::string, Entry, std::less<>>;

  State(std::unique_ptr<cache::PagePool> page_pool, const RegistryOptions& options,
        const base::Clock& time)
      : clock(time),
        lanes(std::max(options.lanes, 1U)),
        pool(std::move(page_pool)),
        broker(*pool, clock, options.evict, options.pin_holders) {}

  absl::Status Apply(uint64_t new_memory, const std::vector<TenantOptions>& tenants)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex);
  void SetQuotas() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex);

  const base::Clock& clock;
  const uint32_t lanes;
  const std::unique_ptr<cache::PagePool> pool;
  PageBroker broker;
  base::Mutex mutex;
  uint64_t memory ABSL_GUARDED_BY(mutex) = 0;
  Entries entries ABSL_GUARDED_BY(mutex);
};

absl::Status Registry::State::Apply(uint64_t new_memory,
                                    const std::vector<TenantOptions>& tenants) {
  if (absl::Status status = ValidateTenants(new_memory, tenants); !status.ok()) return status;
  if (absl::Status status = pool->SetMemory(new_memory); !status.ok()) return status;
  memory = new_memory;
  Entries previous = std::exchange(entries, {});
  TenantList added;
  for (const TenantOptions& options : tenants) {
    Entry& entry = entries[options.name];
    if (auto kept = previous.extract(options.name)) {
      entry = std::move(kept.mapped());
      if (entry.given.cache.tuning != options.cache.tuning) {
        entry.tenant->cache().SetTuning(options.cache.tuning);
      }
    } else {
      entry.tenant = std::make_shared<Tenant>(
          options, std::make_unique<PageAccount>(options.name, broker), clock, lanes);
      added.push_back(entry.tenant);
    }
    entry.given = options;
  }
  for (const auto& [name, entry] : previous) {
    entry.tenant->account().Close();
    entry.tenant->cache().Flush(entry.tenant->cache().Now());
  }
  SetQuotas();
  broker.AddHolders(added);
  broker.maintainer_alarm().Ring();
  return absl::OkStatus();
}

// A reserve is rounded up to whole pages, as far as the pool has the pages for that.
void Registry::State::SetQuotas() {
  const size_t page_size = pool->page_size();
  size_t unreserved = pool->total_pages();
  for (const auto& [name, entry] : entries) unreserved -= entry.given.quota.reserve / page_size;
  for (const auto& [name, entry] : entries) {
    const Quota& quota = entry.given.quota;
    const bool round_up = quota.reserve % page_size != 0 && unreserved != 0;
    unreserved -= round_up;
    entry.tenant->account().SetQuota(quota, quota.reserve / page_size + round_up);
  }
}

absl::Status Registry::Validate(const RegistryOptions& options,
                                const std::vector<TenantOptions>& tenants) {
  const absl::Status status =
      cache::PagePool::Validate(options.memory, PageSize(options, tenants.size()));
  return status.ok() ? ValidateTenants(options.memory, tenants) : status;
}

absl::StatusOr<std::unique_ptr<Registry>> Registry::Create(
    const RegistryOptions& options, const std::vector<TenantOptions>& tenants,
    const base::Clock& clock) {
  auto pool = cache::PagePool::Create(options.memory, PageSize(options, tenants.size()));
  if (!pool.ok()) return pool.status();
  std::unique_ptr<Registry> registry(
      new Registry(std::make_unique<State>(*std::move(pool), options, clock)));
  if (absl::Status status = registry->Reconfigure(options.memory, tenants); !status.ok()) {
    return status;
  }
  return registry;
}

Registry::Registry(std::unique_ptr<State> state) : state_(std::move(state)) {}

Registry::~Registry() = default;

absl::Status Registry::Reconfigure(uint64_t memory, const std::vector<TenantOptions>& tenants) {
  base::MutexLock lock(state_->mutex);
  return state_->Apply(memory, tenants);
}

absl::Status Registry::SetMemory(uint64_t memory) {
  base::MutexLock lock(state_->mutex);
  std::vector<TenantOptions> tenants;
  for (const auto& [name, entry] : state_->entries) tenants.push_back(entry.given);
  return state_->Apply(memory, tenants);
}

std::shared_ptr<Tenant> Registry::Find(std::string_view name) const {
  base::MutexLock lock(state_->mutex);
  const auto found = state_->entries.find(name);
  return found == state_->entries.end() ? nullptr : found->second.tenant;
}

std::vector<std::shared_ptr<Tenant>> Registry::List() const {
  base::MutexLock lock(state_->mutex);
  TenantList tenants;
  for (const auto& [name, entry] : state_->entries) tenants.push_back(entry.tenant);
  return tenants;
}

size_t Registry::size() const {
  base::MutexLock lock(state_->mutex);
  return state_->entries.size();
}

PoolStats Registry::pool_stats() const {
  const cache::PagePool& pool = *state_->pool;
  base::MutexLock lock(state_->mutex);
  return {state_->memory, pool.page_size(), pool.total_pages(), pool.used_pages()};
}

MoveCounts Registry::move_counts(const Tenant& tenant) const {
  return tenant.account().move_counts();
}

std::vector<PageMove> Registry::RecentMoves() const { return state_->broker.log().Recent(); }

bool Registry::evicts() const { return state_->broker.evicts(); }

const base::Clock& Registry::clock() const { return state_->clock; }

PageBroker& Registry::broker() { return state_->broker; }

}  // namespace slabcached::tenants
