// Decides how long each queue of each class keeps an unused item: a pure function of the evidence.
//
// Every queue starts with the horizon that one plain LRU over the whole pool would have. Memory
// then changes hands only where the least that a longer horizon would win is more than the most
// that a shorter one would lose. Invariants:
//
// - The horizons together need no more memory than that LRU's.
// - Fresh items that are kept (see cache/policy/lru.h) get no less than its horizon. Other kept
//   items get less only at ages at which none of them has been wanted, and only for other kept
//   ones.
// - No tenant is planned below its reserve or above its limit.

#ifndef SLABCACHED_TENANTS_PLANNING_HORIZON_PLAN_H_
#define SLABCACHED_TENANTS_PLANNING_HORIZON_PLAN_H_

#include <cstddef>
#include <span>
#include <vector>

#include "cache/policy/ages.h"
#include "cache/types.h"
#include "tenants/planning/age_history.h"
#include "tenants/planning/pooled_evidence.h"

namespace slabcached::tenants {

struct ClassEvidence {
  cache::ClassId id = cache::kPoolClass;
  Bytes used = 0;
  Bytes used_often = 0;
  cache::Horizons horizons{};  // As they are now.
};

struct TenantEvidence {
  Bytes reserve = 0;
  Bytes limit = 0;
  double weight = 1;
  std::span<const AgeRecord> records{};
  std::vector<ClassEvidence> classes{};  // Those that have pages, by id.
  // Of each class; none is 0.
  ItemSizes item_sizes{};
};

struct ClassPlan {
  cache::ClassId id = cache::kPoolClass;
  cache::Horizons horizons{};
  Bytes bytes = 0;  // That they need.
};

struct TenantPlan {
  // That of the pool, unless the tenant's reserve or limit gives it another.
  cache::Age lru_horizon = 0;
  std::vector<ClassPlan> classes{};  // By id: those that have pages or records.
};

// `memory` is what the tenants' items can fill.
std::vector<TenantPlan> PlanHorizons(const std::vector<TenantEvidence>& tenants, Bytes memory);

}  // namespace slabcached::tenants

#endif  // SLABCACHED_TENANTS_PLANNING_HORIZON_PLAN_H_
