// The tenants of one page pool. With a Maintenance beside it, this is the whole cache without the
// server:
//
//   base::SystemClock clock;
//   auto registry = Registry::Create({.memory = 64 << 20}, {{.name = "shop"}}, clock);
//   Maintenance maintenance(**registry);
//   maintenance.Start();
//   cache::Cache& shop = (*registry)->Find("shop")->cache();
//   shop.Store(shop.Now(), shop.Hash("key"), {.value = "value"});
//
// Safe from any thread. It must outlive every Tenant that it has handed out.

#ifndef SLABCACHED_TENANTS_REGISTRY_H_
#define SLABCACHED_TENANTS_REGISTRY_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "base/clock.h"
#include "cache/pin_holders.h"
#include "tenants/move_log.h"
#include "tenants/tenant.h"

namespace slabcached::tenants {

class PageBroker;

struct RegistryOptions {
  // For all tenants' pages; at most 128 GiB.
  uint64_t memory = uint64_t{64} << 20;
  // A power of two from 16 KiB to 16 MiB. 0 chooses DefaultPageSize.
  size_t page_size = 0;
  // How many threads keep statistics of their own; see cache::Caller.
  uint32_t lanes = 1;
  // False (-M) refuses a write rather than evict. Unused reserves are then not lent.
  bool evict = true;
  // Asked to let go when their pins keep every page from a write. It must outlive the last write,
  // and hold only this registry's handles. Without it, such a write fails.
  cache::PinHolders* pin_holders = nullptr;
};

// 1 MiB, halved (not below 16 KiB) until there are 64 pages for each tenant.
size_t DefaultPageSize(uint64_t memory, size_t tenants);

// The kNotFound for a name that came from a user, which may be of any length.
absl::Status NoSuchTenant(std::string_view name);

struct PoolStats {
  uint64_t memory = 0;
  size_t page_size = 0;
  size_t total_pages = 0;
  size_t used_pages = 0;  // Above total_pages only while a lowered limit takes hold.
};

class Registry {
 public:
  // What Create would object to, without allocating anything.
  static absl::Status Validate(const RegistryOptions& options,
                               const std::vector<TenantOptions>& tenants);
  // `clock` must outlive the registry.
  static absl::StatusOr<std::unique_ptr<Registry>> Create(const RegistryOptions& options,
                                                          const std::vector<TenantOptions>& tenants,
                                                          const base::Clock& clock);
  ~Registry();

  // Makes these the memory limit and the tenants, or on an error changes nothing. A tenant that
  // stays keeps its items and takes its new quota, and its new Tuning if that differs from the one
  // last given; its other cache options stay as they were. Maintenance takes back the pages of
  // tenants that left and pages over a lowered limit. Memory can grow up to the machine's.
  absl::Status Reconfigure(uint64_t memory, const std::vector<TenantOptions>& tenants);
  absl::Status SetMemory(uint64_t memory);

  // Null if there is none.
  std::shared_ptr<Tenant> Find(std::string_view name) const;
  // By name.
  std::vector<std::shared_ptr<Tenant>> List() const;
  size_t size() const;

  PoolStats pool_stats() const;
  MoveCounts move_counts(const Tenant& tenant) const;
  // Newest first.
  std::vector<PageMove> RecentMoves() const;
  bool evicts() const;
  const base::Clock& clock() const;

  // For the rest of this package.
  PageBroker& broker();

 private:
  struct State;
  explicit Registry(std::unique_ptr<State> state);

  const std::unique_ptr<State> state_;
};

}  // namespace slabcached::tenants

#endif  // SLABCACHED_TENANTS_REGISTRY_H_
