#ifndef SLABCACHED_TENANTS_TENANT_H_
#define SLABCACHED_TENANTS_TENANT_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/clock.h"
#include "cache/cache.h"
#include "tenants/lower_tier.h"

namespace slabcached::tenants {

class PageAccount;

struct Quota {
  // Below this many bytes the tenant never loses a live item to make room.
  uint64_t reserve = 0;
  // It never holds more, in whole pages and at least one.
  std::optional<uint64_t> limit{};
  // What one of its hits is worth, against other tenants' hits.
  double weight = 1;

  bool operator==(const Quota&) const = default;
};

struct TenantOptions {
  std::string name;
  Quota quota{};
  cache::CacheOptions cache{};
};

// The hit ratio that a tenant's recent reads would have had with this much memory.
struct SizingPoint {
  double factor = 1;  // Of the memory that it holds now.
  uint64_t bytes = 0;
  double hit_ratio = 0;
};

// A named cache with a share of the pool. A Registry makes it and must outlive it. Safe from any
// thread.
class Tenant {
 public:
  Tenant(const TenantOptions& options, std::unique_ptr<PageAccount> account,
         const base::Clock& clock, uint32_t lanes);
  ~Tenant();

  const std::string& name() const { return name_; }
  cache::Cache& cache() { return cache_; }
  const cache::Cache& cache() const { return cache_; }
  LowerTiers& tiers() { return tiers_; }

  Quota quota() const;
  // In whole pages.
  uint64_t held_bytes() const;
  // The most that it could hold: its limit, or else the pool's.
  uint64_t max_bytes() const;
  // True once it has left the registry. Its cache then stores nothing.
  bool removed() const;

  // Estimates for a quarter to four times its memory, ascending, with the factors 0.5, 1, 2 and 4
  // among them. Empty until enough reads have been seen.
  std::vector<SizingPoint> SizingCurve() const;

  // For the rest of this package.
  PageAccount& account() const { return *account_; }

 private:
  const std::string name_;
  const std::unique_ptr<PageAccount> account_;
  cache::Cache cache_;
  LowerTiers tiers_;
};

}  // namespace slabcached::tenants

#endif  // SLABCACHED_TENANTS_TENANT_H_
