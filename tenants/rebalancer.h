#ifndef SLABCACHED_TENANTS_REBALANCER_H_
#define SLABCACHED_TENANTS_REBALANCER_H_

#include <cstddef>
#include <cstdint>
#include <deque>
#include <map>
#include <memory>
#include <vector>

#include "cache/expiry.h"
#include "cache/housekeeper.h"
#include "tenants/page_broker.h"
#include "tenants/planning/age_history.h"
#include "tenants/planning/horizon_plan.h"

namespace slabcached::tenants {

// Moves pages to where they win the most hits, in two steps: PlanHorizons says how long each queue
// keeps its items, and PlanMoves gives each class the pages for that. For one thread.
class Rebalancer {
 public:
  explicit Rebalancer(PageBroker& broker) : broker_(broker) {}

  // Counts the ages of keys and sets new horizons, if enough has been written since the last time.
  void ReviewHorizons(cache::Tick now);
  // Whether any key was wanted since the review before the last.
  bool saw_reads() const { return saw_reads_; }
  // Looks at every class and makes a new plan of moves. Returns how many classes there are.
  size_t Plan();
  // Moves one page of the plan. False if none was left.
  bool MoveOne(cache::Tick now);
  bool has_plan() const { return !orders_.empty(); }

 private:
  struct ClassMemory {
    cache::Horizons horizons;
    Bytes planned = 0;
    size_t floor_pages = 0;
    uint64_t evictions = 0;
    uint64_t evicted_bytes = 0;
  };
  // It outlasts the pages of the tenant and of its classes.
  struct TenantMemory {
    AgeHistory ages;
    cache::Age lru_horizon = 0;
    uint64_t counted_at = 0;  // On the WriteClock.
    std::map<cache::ClassId, ClassMemory> classes;
    float chain_size = 0;  // The mean, when it last had any.
  };
  struct Order {
    std::shared_ptr<Tenant> from;
    cache::ClassId from_class;
    std::shared_ptr<Tenant> to;
    cache::ClassId to_class;
    size_t pages;
    PageBroker::Terms terms;
  };

  // Takes from `memory` the part of the tenant's pages that its items cannot fill.
  TenantEvidence EvidenceOf(Tenant& tenant, TenantMemory& known, Bytes& memory) const;
  static void Adopt(const TenantPlan& plan, Tenant& tenant, TenantMemory& known);

  PageBroker& broker_;
  // Weak, so that a tenant that has left is freed.
  std::map<std::weak_ptr<Tenant>, TenantMemory, std::owner_less<>> memories_;
  bool saw_reads_ = false;
  uint64_t next_review_ = 0;  // On the WriteClock.
  std::deque<Order> orders_;
};

}  // namespace slabcached::tenants

#endif  // SLABCACHED_TENANTS_REBALANCER_H_
