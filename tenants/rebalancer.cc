#include "tenants/rebalancer.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "tenants/rebalance_policy.h"

namespace slabcached::tenants {

Interval Rebalancer::Measure(const TenantList& tenants,
                             const std::vector<cache::CacheReport>& reports, cache::Tick now) {
  const cache::PagePool& pool = broker_.pool();
  Interval interval{.now = now};
  size_t items = 0;
  for (size_t i = 0; i < tenants.size(); ++i) {
    const cache::CacheReport& report = reports[i];
    const auto [found, is_new] = histories_.try_emplace(tenants[i]);
    TenantHistory& history = found->second;
    if (!is_new) {
      interval.reads += report.reads - std::min(history.reads, report.reads);
      interval.pool_written += static_cast<double>(report.inserted_bytes - history.inserted_bytes) /
                               static_cast<double>(pool.total_pages() * pool.page_size());
    }
    history.reads = report.reads;
    history.inserted_bytes = report.inserted_bytes;
    items += report.items;
  }
  interval.memory_span = std::max(4.0 * static_cast<double>(items), 2e5);
  return interval;
}

void Rebalancer::Record(const cache::CacheReport& report, const Interval& interval,
                        TenantHistory& history) {
  // Classes that have lost all their pages are left behind.
  auto previous = std::exchange(history.classes, {});
  for (const cache::ClassReport& entry : report.classes) {
    if (auto known = previous.extract(entry.id)) {
      known.mapped().Update(entry, interval);
      history.classes.insert(std::move(known));
    } else {
      history.classes.try_emplace(entry.id, entry, interval.now);
    }
  }
  for (const cache::FarHit& hit : report.far_hits) {
    const auto found = history.classes.find(hit.id);
    if (found != history.classes.end()) found->second.AddFarHit(hit, broker_.pool().page_size());
  }
}

size_t Rebalancer::Plan(cache::Tick now) {
  std::erase_if(histories_, [](const auto& entry) { return entry.first.expired(); });
  const std::shared_ptr<const TenantList> holders = broker_.holders();
  const TenantList& tenants = *holders;
  std::vector<cache::CacheReport> reports;
  const size_t reserves = broker_.reserves().held;
  for (const std::shared_ptr<Tenant>& tenant : tenants) {
    reports.push_back(tenant->cache().housekeeper().Report());
  }
  const Interval interval = Measure(tenants, reports, now);

  std::vector<TenantStanding> tenant_standings;
  std::vector<ClassStanding> standings;
  std::vector<ClassHistory*> class_histories;
  for (size_t i = 0; i < tenants.size(); ++i) {
    Tenant& tenant = *tenants[i];
    const PageAccount& account = tenant.account();
    tenant_standings.push_back(
        {account.held(), account.reserve(), account.limit(), tenant.cache().tuning().automove});
    TenantHistory& history = histories_[tenants[i]];
    Record(reports[i], interval, history);
    const size_t total = broker_.pool().total_pages();
    const size_t most =
        std::min(account.limit(), total - std::min(total, reserves) + account.reserve());
    const double weight = tenant.quota().weight;
    for (auto& [id, class_history] : history.classes) {
      const size_t room = most - std::min(most, class_history.last().pages);
      standings.push_back(class_history.Standing(weight, room, now));
      standings.back().tenant = i;
      class_histories.push_back(&class_history);
      const double loss = standings.back().loss;
      tenant.cache().housekeeper().SetWorth(id, std::isfinite(loss) ? loss : 0);
    }
  }

  for (const PlannedMove& move : PlanMoves(tenant_standings, standings)) {
    const ClassStanding& from = standings[move.from];
    const ClassStanding& to = standings[move.to];
    orders_.push_back(
        {tenants[from.tenant], from.id, tenants[to.tenant], to.id, move.pages, move.reason});
    class_histories[move.from]->NoteMoved(move.pages);
    class_histories[move.to]->NoteMoved(move.pages);
  }
  return standings.size();
}

bool Rebalancer::MoveOne(cache::Tick now) {
  if (orders_.empty()) return false;
  Order order = std::move(orders_.front());
  orders_.pop_front();
  const std::optional<cache::PageId> page =
      broker_.Move(now, PartyOf(*order.from, order.from_class), PartyOf(*order.to, order.to_class),
                   order.reason);
  if (!page) return true;
  order.to->cache().housekeeper().Grant(now, order.to_class, *page);
  // Orders take turns, so that a long one holds up no other.
  if (--order.pages != 0) orders_.push_back(std::move(order));
  return true;
}

}  // namespace slabcached::tenants
