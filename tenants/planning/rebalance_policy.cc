#include "tenants/planning/rebalance_policy.h"

#include <algorithm>
#include <functional>
#include <utility>

#include "cache/policy/ages.h"

namespace slabcached::tenants {

namespace {

size_t Left(size_t most, size_t used) { return most - std::min(most, used); }

size_t AtLeastOne(double pages) { return std::max<size_t>(static_cast<size_t>(pages), 1); }

size_t LargestFloor(size_t room_pages, size_t page_size) {
  return std::max<size_t>(cache::LargestFloorBytes(room_pages * page_size) / page_size, 1);
}

// One who wants a share of some pages.
struct Claim {
  size_t index;
  size_t held;
  size_t used_bytes;
  size_t granted = 0;  // What it may grow to; only what it holds of that is spent.
};

// The smallest first, each up to an even share of what is left.
void ShareOut(size_t pages, std::vector<Claim>& claims) {
  std::ranges::stable_sort(
      claims, {}, [](const Claim& claim) { return std::pair(claim.held, claim.used_bytes); });
  size_t waiting = claims.size();
  for (Claim& claim : claims) {
    claim.granted = std::max(pages / waiting--, std::min<size_t>(pages, 1));
    pages -= std::min(claim.granted, claim.held);
  }
}

class Planner {
 public:
  Planner(std::vector<TenantStanding> tenants, const std::vector<ClassStanding>& classes)
      : tenants_(std::move(tenants)),
        classes_(classes),
        taken_(classes.size()),
        given_(classes.size()) {}

  std::vector<PlannedMove> Run() {
    std::vector<size_t> takers;
    std::vector<size_t> givers;
    for (size_t index = 0; index < classes_.size(); ++index) {
      if (classes_[index].evicted_pages > 0) takers.push_back(index);
      if (classes_[index].pages > classes_[index].floor_pages) givers.push_back(index);
    }
    std::ranges::stable_sort(takers, {},
                             [this](size_t index) { return classes_[index].evicts_at; });
    std::ranges::stable_sort(givers, std::greater<>(),
                             [this](size_t index) { return classes_[index].gives_at; });
    Match(takers, givers);
    // A tenant at its limit or its reserve can still do better with what it has.
    std::vector<std::vector<size_t>> own_takers(tenants_.size());
    std::vector<std::vector<size_t>> own_givers(tenants_.size());
    for (const size_t index : takers) own_takers[classes_[index].tenant].push_back(index);
    for (const size_t index : givers) own_givers[classes_[index].tenant].push_back(index);
    for (size_t tenant = 0; tenant < tenants_.size(); ++tenant) {
      Match(own_takers[tenant], own_givers[tenant]);
    }
    return std::move(moves_);
  }

 private:
  cache::PageOffer OfferOf(size_t index) const { return {.overdue = classes_[index].gives_at}; }

  void Match(const std::vector<size_t>& takers, const std::vector<size_t>& givers) {
    // Keeps the plan linear in the number of classes.
    constexpr size_t kMostTried = 32;
    size_t first = 0;
    for (const size_t to : takers) {
      const ClassStanding& taker = classes_[to];
      const TenantStanding& tenant = tenants_[taker.tenant];
      while (first < givers.size() && Spent(givers[first], taker.tenant)) ++first;
      for (size_t i = first; i < std::min(givers.size(), first + kMostTried); ++i) {
        if (!OfferOf(givers[i]).Beats(taker.evicts_at)) break;
        if (tenant.held < tenant.limit || classes_[givers[i]].tenant == taker.tenant) {
          Trade(givers[i], to);
        }
      }
    }
  }

  // In one plan.
  size_t MayGive(size_t from) const {
    const ClassStanding& giver = classes_[from];
    return std::min(AtLeastOne(giver.pages / 4.0), giver.pages - giver.floor_pages);
  }

  bool Spent(size_t from, size_t taking_tenant) const {
    const size_t tenant = classes_[from].tenant;
    return given_[from] >= MayGive(from) || (tenant != taking_tenant && AboveReserve(tenant) == 0);
  }

  size_t AboveReserve(size_t index) const {
    return Left(tenants_[index].held, tenants_[index].reserve);
  }

  void Trade(size_t from, size_t to) {
    const ClassStanding& giver = classes_[from];
    const ClassStanding& taker = classes_[to];
    if (from == to || taken_[from] != 0 || given_[to] != 0) return;
    // Ages grow about as memory does, so each goes a third of the way. The taker gets no more than
    // it will soon fill.
    const double gap = 1 - taker.evicts_at / giver.gives_at;
    const size_t wanted =
        AtLeastOne(std::min(taker.pages * gap / (1 - gap + 0.01) / 3, 4 * taker.evicted_pages));
    const size_t offered = std::min(AtLeastOne(giver.pages * gap / 3), MayGive(from));
    size_t pages = std::min(Left(wanted, taken_[to]), Left(offered, given_[from]));
    TenantStanding& giving = tenants_[giver.tenant];
    TenantStanding& taking = tenants_[taker.tenant];
    if (giver.tenant != taker.tenant) {
      pages = std::min({pages, AboveReserve(giver.tenant), Left(taking.limit, taking.held)});
    } else if (!giving.automove || giving.held < giving.reserve) {
      return;
    }
    if (pages == 0) return;
    giving.held -= pages;
    taking.held += pages;
    given_[from] += pages;
    taken_[to] += pages;
    moves_.push_back({from, to, pages, OfferOf(from).LeastOverdueFor(taker.evicts_at)});
  }

  std::vector<TenantStanding> tenants_;
  const std::vector<ClassStanding>& classes_;
  std::vector<size_t> taken_;
  std::vector<size_t> given_;
  std::vector<PlannedMove> moves_;
};

}  // namespace

void SetFloors(size_t pool_pages, size_t page_size, const std::vector<TenantStanding>& tenants,
               std::vector<ClassStanding>& classes) {
  const auto room_of = [&](const ClassStanding& each) {
    const TenantStanding& tenant = tenants[each.tenant];
    return tenant.held >= tenant.limit - tenant.limit / 8 ? std::min(tenant.limit, pool_pages)
                                                          : pool_pages;
  };
  std::vector<std::vector<Claim>> class_claims;
  std::vector<Claim> tenant_claims;
  for (size_t begin = 0, end = 0; begin < classes.size(); begin = end) {
    const size_t room = room_of(classes[begin]);
    const size_t most = LargestFloor(room, page_size);
    size_t tenant_bytes = 0;
    for (; end < classes.size() && classes[end].tenant == classes[begin].tenant; ++end) {
      tenant_bytes += classes[end].used_bytes;
    }
    Claim tenant{.index = class_claims.size(), .held = 0, .used_bytes = tenant_bytes};
    std::vector<Claim> claims;
    for (size_t index = begin; index < end; ++index) {
      ClassStanding& each = classes[index];
      each.floor_pages = 0;
      // One that is shrinking gets its floor before it is there.
      if (tenant_bytes > most * page_size && !(each.mostly_kept && each.pages <= 2 * most))
        continue;
      claims.push_back({index, std::min(each.pages, most), each.used_bytes});
      tenant.held += claims.back().held;
    }
    if (claims.empty()) continue;
    class_claims.push_back(std::move(claims));
    tenant_claims.push_back(tenant);
  }
  ShareOut(pool_pages / 8, tenant_claims);
  for (const Claim& tenant : tenant_claims) {
    std::vector<Claim>& claims = class_claims[tenant.index];
    const size_t room = room_of(classes[claims.front().index]);
    ShareOut(std::min(tenant.granted, room / 8), claims);
    for (const Claim& claim : claims) {
      classes[claim.index].floor_pages = std::min(claim.granted, LargestFloor(room, page_size));
    }
  }
}

std::vector<PlannedMove> PlanMoves(const std::vector<TenantStanding>& tenants,
                                   const std::vector<ClassStanding>& classes) {
  return Planner(tenants, classes).Run();
}

}  // namespace slabcached::tenants
