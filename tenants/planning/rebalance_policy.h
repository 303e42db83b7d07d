// Decides which pages move, as pure functions. Pages go from the classes whose items are most
// overdue to those that evict the least overdue ones, so that the whole pool evicts as one class
// would.

#ifndef SLABCACHED_TENANTS_PLANNING_REBALANCE_POLICY_H_
#define SLABCACHED_TENANTS_PLANNING_REBALANCE_POLICY_H_

#include <cstddef>
#include <vector>

#include "cache/page_source.h"
#include "cache/types.h"

namespace slabcached::tenants {

// In pages.
struct TenantStanding {
  size_t held = 0;
  size_t reserve = 0;
  size_t limit = 0;
  bool automove = true;  // Pages may move between its own classes.
};

struct ClassStanding {
  size_t tenant = 0;  // An index into the tenants. Classes are in its order.
  cache::ClassId id = cache::kPoolClass;
  size_t pages = 0;
  size_t floor_pages = 0;
  size_t used_bytes = 0;
  bool mostly_kept = false;  // And plain. See cache/policy/lru.h.
  // As a taker: what it has evicted for its own items since the last plan, and how overdue that
  // was.
  double evicted_pages = 0;
  double evicts_at = 0;
  // As a giver: see cache::PageOffer.
  double gives_at = 0;
};

struct PlannedMove {
  // Indexes into the classes.
  size_t from = 0;
  size_t to = 0;
  size_t pages = 0;
  double least_overdue = 0;  // Of the items that it may evict.

  bool operator==(const PlannedMove&) const = default;
};

// Gives a floor to each class of a small tenant, and to each small class whose items are kept. A
// floor is at most 2 MiB or a thirty-second of the pool, whichever is more, and never over a
// sixteenth. The pages that floors hold add up to an eighth, shared evenly among tenants. A tenant
// that is about at its limit can take pages only from itself, so its limit counts as its pool.
void SetFloors(size_t pool_pages, size_t page_size, const std::vector<TenantStanding>& tenants,
               std::vector<ClassStanding>& classes);

// The moves take no class below its floor, no tenant below its reserve or above its limit, and no
// class both gives and takes.
std::vector<PlannedMove> PlanMoves(const std::vector<TenantStanding>& tenants,
                                   const std::vector<ClassStanding>& classes);

}  // namespace slabcached::tenants

#endif  // SLABCACHED_TENANTS_PLANNING_REBALANCE_POLICY_H_
