#ifndef SLABCACHED_TENANTS_PLANNING_MEMORY_MARKET_H_
#define SLABCACHED_TENANTS_PLANNING_MEMORY_MARKET_H_

#include <cstddef>
#include <span>
#include <vector>

#include "cache/policy/ages.h"
#include "tenants/planning/age_curve.h"

namespace slabcached::tenants {

// One queue, as a buyer or a seller of memory. It starts at its curve's split.
struct Trader {
  size_t tenant = 0;
  cache::ClassId id = cache::kPoolClass;
  cache::Place queue = cache::Place::kHot;
  Bytes item_size = 1;
  AgeCurve curve;
  cache::Age horizon = 0;
};

// How far a tenant's traders may go together.
struct TradeLimits {
  cache::Age lru_horizon = 0;
  double weight = 1;
  Bytes may_gain = 0;
  Bytes may_lose = 0;
  bool has_quota = false;
};

// Moves the traders' horizons by every trade that is sure to win hits; horizon_plan.h has the
// rules. The traders are in the order of their tenants. `unused` is the part of `memory` that
// nobody has to give up.
void Trade(std::span<Trader> traders, std::vector<TradeLimits> tenants, Bytes memory, Bytes unused);

}  // namespace slabcached::tenants

#endif  // SLABCACHED_TENANTS_PLANNING_MEMORY_MARKET_H_
