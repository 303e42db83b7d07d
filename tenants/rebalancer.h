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
#include "tenants/class_history.h"
#include "tenants/page_broker.h"

namespace slabcached::tenants {

// Moves pages to where they win the most hits: it reads each class's counts, has PlanMoves decide,
// and carries the plan out. For one thread.
class Rebalancer {
 public:
  explicit Rebalancer(PageBroker& broker) : broker_(broker) {}

  // Looks at every class and makes a new plan. Returns how many classes there are.
  size_t Plan(cache::Tick now);
  // Moves one page of the plan. False if none was left.
  bool MoveOne(cache::Tick now);
  bool has_plan() const { return !orders_.empty(); }

 private:
  struct TenantHistory {
    uint64_t reads = 0;
    uint64_t inserted_bytes = 0;
    std::map<cache::ClassId, ClassHistory> classes;
  };
  struct Order {
    std::shared_ptr<Tenant> from;
    cache::ClassId from_class;
    std::shared_ptr<Tenant> to;
    cache::ClassId to_class;
    size_t pages;
    MoveReason reason;
  };

  Interval Measure(const TenantList& tenants, const std::vector<cache::CacheReport>& reports,
                   cache::Tick now);
  void Record(const cache::CacheReport& report, const Interval& interval, TenantHistory& history);

  PageBroker& broker_;
  // Weak, so that a tenant that has left is freed.
  std::map<std::weak_ptr<Tenant>, TenantHistory, std::owner_less<>> histories_;
  std::deque<Order> orders_;
};

}  // namespace slabcached::tenants

#endif  // SLABCACHED_TENANTS_REBALANCER_H_
