#include "tenants/rebalancer.h"

#include <algorithm>
#include <utility>

#include "tenants/planning/rebalance_policy.h"

namespace slabcached::tenants {

namespace {

// How often ages are counted while a plain LRU would turn over once.
constexpr double kCountsPerHorizon = 16;

// The longest that the class keeps items for which it has had to give evidence.
float TrialHorizon(const cache::Horizons& horizons) {
  return std::max({horizons[cache::Place::kTrial].horizon, horizons[cache::Place::kReused].horizon,
                   horizons[cache::Place::kPopular].horizon});
}

}  // namespace

TenantEvidence Rebalancer::EvidenceOf(Tenant& tenant, TenantMemory& known, Bytes& memory) const {
  const auto page_size = static_cast<Bytes>(broker_.pool().page_size());
  TenantEvidence evidence{.weight = tenant.quota().weight, .records = known.ages.records()};
  const cache::CacheReport report = tenant.cache().housekeeper().Report();
  Bytes unusable = static_cast<Bytes>(report.dictionary_pages) * page_size;
  for (const cache::ClassReport& each : report.classes) {
    const auto used = static_cast<Bytes>(each.used_bytes);
    evidence.classes.push_back({each.id, used, static_cast<Bytes>(each.top_bytes)});
    unusable += static_cast<Bytes>(each.pages - each.spare_pages) * page_size - used;
    if (each.id == cache::kChainClass && each.items != 0)
      known.chain_size = static_cast<float>(used / each.items);
    // A floor or a last page stays, however little of it the horizons need.
    if (const auto last = known.classes.find(each.id); last != known.classes.end()) {
      evidence.classes.back().horizons = last->second.horizons;
      const Bytes fixed =
          static_cast<Bytes>(std::max<size_t>(last->second.floor_pages, 1)) * page_size;
      unusable += std::max(std::min(used, fixed) - last->second.planned, 0.0);
    }
  }
  evidence.item_sizes.fill(1);
  for (const cache::Cache::ClassShape& shape : tenant.cache().class_table()) {
    evidence.item_sizes[shape.id] = static_cast<float>(shape.chunk_size);
  }
  float& chain_size = evidence.item_sizes[cache::kChainClass];
  chain_size = std::max(chain_size, known.chain_size);
  memory -= unusable;
  const PageAccount& account = tenant.account();
  evidence.reserve = std::max(static_cast<Bytes>(account.reserve()) * page_size - unusable, 0.0);
  evidence.limit =
      std::max(static_cast<Bytes>(account.max_pages()) * page_size - unusable, page_size);
  return evidence;
}

void Rebalancer::Adopt(const TenantPlan& plan, Tenant& tenant, TenantMemory& known) {
  cache::Housekeeper& housekeeper = tenant.cache().housekeeper();
  known.lru_horizon = plan.lru_horizon;
  housekeeper.SetLruHorizon(plan.lru_horizon);
  for (const auto& [id, horizons, bytes] : plan.classes) {
    ClassMemory& memory = known.classes[id];
    memory.horizons = horizons;
    memory.planned = bytes;
    housekeeper.SetHorizons(id, horizons);
  }
}

void Rebalancer::ReviewHorizons(cache::Tick now) {
  const cache::PagePool& pool = broker_.pool();
  const uint64_t clock = pool.clock().now();
  if (clock < next_review_) return;
  const std::shared_ptr<const TenantList> holders = broker_.holders();
  const TenantList& tenants = *holders;
  const auto pool_bytes = static_cast<Bytes>(pool.total_pages() * pool.page_size());
  Bytes memory = pool_bytes;
  std::vector<TenantEvidence> evidence;
  saw_reads_ = false;
  for (const std::shared_ptr<Tenant>& tenant : tenants) {
    TenantMemory& known = memories_[tenant];
    const auto elapsed = static_cast<cache::Age>(clock - known.counted_at);
    if (elapsed * kCountsPerHorizon * 2 >= known.lru_horizon) {
      const std::vector<cache::AgeCount> counts = tenant->cache().housekeeper().CountAges(now);
      saw_reads_ |= std::ranges::any_of(counts, [](const auto& each) { return each.hits > 0; });
      known.ages.Add(counts, elapsed, known.lru_horizon > 0 ? known.lru_horizon : pool_bytes);
      known.counted_at = clock;
    }
    evidence.push_back(EvidenceOf(*tenant, known, memory));
  }
  const std::vector<TenantPlan> plans = PlanHorizons(evidence, std::max(memory, pool_bytes / 16));
  cache::Age shortest = pool_bytes;
  for (size_t i = 0; i < tenants.size(); ++i) {
    Adopt(plans[i], *tenants[i], memories_[tenants[i]]);
    shortest = std::min(shortest, plans[i].lru_horizon);
  }
  next_review_ = clock + static_cast<uint64_t>(shortest / kCountsPerHorizon) + 1;
}

size_t Rebalancer::Plan() {
  std::erase_if(memories_, [](const auto& entry) { return entry.first.expired(); });
  const cache::PagePool& pool = broker_.pool();
  const std::shared_ptr<const TenantList> holders = broker_.holders();
  const TenantList& tenants = *holders;
  std::vector<TenantStanding> tenant_standings;
  std::vector<ClassStanding> standings;
  std::vector<float> trial_horizons;
  for (size_t i = 0; i < tenants.size(); ++i) {
    Tenant& tenant = *tenants[i];
    const PageAccount& account = tenant.account();
    tenant_standings.push_back(
        {account.held(), account.reserve(), account.limit(), tenant.cache().tuning().automove});
    TenantMemory& known = memories_[tenants[i]];
    for (const cache::ClassReport& report : tenant.cache().housekeeper().Report().classes) {
      ClassMemory& last = known.classes[report.id];
      const bool evicted = std::exchange(last.evictions, report.evictions) != report.evictions;
      const uint64_t bytes =
          report.evicted_bytes - std::exchange(last.evicted_bytes, report.evicted_bytes);
      standings.push_back({.tenant = i,
                           .id = report.id,
                           .pages = report.pages,
                           .used_bytes = report.used_bytes,
                           .mostly_kept = 2 * report.kept_bytes >= report.used_bytes &&
                                          2 * report.packed_items <= report.items,
                           .evicted_pages = evicted && report.spare_pages == 0
                                                ? static_cast<double>(bytes) / pool.page_size()
                                                : 0,
                           .evicts_at = report.last_evicted_overdue,
                           .gives_at = report.offer.overdue});
      trial_horizons.push_back(TrialHorizon(last.horizons));
    }
  }
  SetFloors(pool.total_pages(), pool.page_size(), tenant_standings, standings);
  for (const ClassStanding& each : standings) {
    tenants[each.tenant]->cache().housekeeper().SetFloor(each.id, each.floor_pages);
    memories_[tenants[each.tenant]].classes[each.id].floor_pages = each.floor_pages;
  }

  for (const PlannedMove& move : PlanMoves(tenant_standings, standings)) {
    const ClassStanding& from = standings[move.from];
    const ClassStanding& to = standings[move.to];
    const MoveReason reason = trial_horizons[move.to] > trial_horizons[move.from]
                                  ? MoveReason::kHits
                                  : MoveReason::kUnread;
    orders_.push_back({tenants[from.tenant],
                       from.id,
                       tenants[to.tenant],
                       to.id,
                       move.pages,
                       {.reason = reason, .least_overdue = move.least_overdue}});
  }
  return standings.size();
}

bool Rebalancer::MoveOne(cache::Tick now) {
  if (orders_.empty()) return false;
  Order order = std::move(orders_.front());
  orders_.pop_front();
  const std::optional<cache::PageId> page = broker_.Move(
      now, PartyOf(*order.from, order.from_class), PartyOf(*order.to, order.to_class), order.terms);
  if (!page) return true;
  order.to->cache().housekeeper().Grant(now, order.to_class, *page);
  // Orders take turns, so that a long one holds up no other.
  if (--order.pages != 0) orders_.push_back(std::move(order));
  return true;
}

}  // namespace slabcached::tenants
