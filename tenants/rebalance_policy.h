// Decides which pages move: a pure function from what each class is worth to a list of moves.

#ifndef SLABCACHED_TENANTS_REBALANCE_POLICY_H_
#define SLABCACHED_TENANTS_REBALANCE_POLICY_H_

#include <cstddef>
#include <vector>

#include "cache/types.h"
#include "tenants/move_log.h"

namespace slabcached::tenants {

struct TenantStanding {
  // In pages.
  size_t held = 0;
  size_t reserve = 0;
  size_t limit = 0;
  bool automove = true;  // Pages may move between its own classes.
};

// Worths are weighted hits for one page, as a share of all tenants' reads.
struct ClassStanding {
  size_t tenant = 0;  // An index into the tenants.
  cache::ClassId id = cache::kPoolClass;
  size_t pages = 0;
  // Estimates that err on the side of leaving pages where they are.
  double gain = 0;     // The least that a page more would win.
  double loss = 0;     // The most that a page less would lose.
  double average = 0;  // The most that its pages win on average.
  // How many pages the gain holds for, where that is known to be more than the next few.
  size_t reach = 0;
  // Whether enough has been seen since its pages last changed: of its ghosts, and of its edge. The
  // latter is the reads that the edge has been watched for, times its pages.
  bool gain_is_fresh = false;
  double edge_exposure = 0;
  // Nobody reads its items, so all that tells them from others is their age.
  bool unread = false;
  bool abandoned = false;  // Out of use, so it can lose its last page too.
  bool evicting = false;
  double turnover = 0;  // Recent writes for each page.
};

struct PlannedMove {
  // Indexes into the classes.
  size_t from = 0;
  size_t to = 0;
  size_t pages = 0;
  MoveReason reason = MoveReason::kHits;

  bool operator==(const PlannedMove&) const = default;
};

// The moves take no tenant below its reserve or above its limit, and no class both gives and takes.
std::vector<PlannedMove> PlanMoves(const std::vector<TenantStanding>& tenants,
                                   const std::vector<ClassStanding>& classes);

}  // namespace slabcached::tenants

#endif  // SLABCACHED_TENANTS_REBALANCE_POLICY_H_
