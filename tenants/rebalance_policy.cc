#include "tenants/rebalance_policy.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>

namespace slabcached::tenants {

namespace {

// A move costs copying and a cold page, so the gain must be clearly larger than the loss.
constexpr double kHitsMargin = 1.1;
constexpr double kTurnoverMargin = 4;
// A giver's edge has been watched long enough when the taker's would have had this many hits.
constexpr double kHitsToJudgeBy = 8;

// One way to rank classes. A page moves when its taker's bid is above its giver's price.
struct Rule {
  MoveReason reason;
  bool (*takes)(const ClassStanding&);
  bool (*gives)(const ClassStanding&);
  double (*bid)(const ClassStanding&);
  double (*price)(const ClassStanding&);
  // The most that each side moves in one plan, given the other.
  size_t (*wanted)(const ClassStanding& taker, const ClassStanding& giver);
  size_t (*offered)(const ClassStanding& taker, const ClassStanding& giver);
};

size_t Share(size_t pages, double share) {
  return std::max<size_t>(static_cast<size_t>(static_cast<double>(pages) * share), 1);
}

// Marginal hits fall roughly as a power of the size, so the step grows with the log of the
// contrast.
double Step(const ClassStanding& taker, const ClassStanding& giver) {
  return giver.loss > 0 ? std::min(std::log(taker.gain / giver.loss) / 6, 1.0) : 1.0;
}

constexpr Rule kByHits = {
    .reason = MoveReason::kHits,
    .takes = [](const ClassStanding& c) { return c.evicting && c.gain_is_fresh && c.gain > 0; },
    .gives = [](const ClassStanding& c) { return c.pages > 1 || c.abandoned; },
    .bid = [](const ClassStanding& c) { return c.gain; },
    .price = [](const ClassStanding& c) { return c.loss * kHitsMargin; },
    .wanted =
        [](const ClassStanding& taker, const ClassStanding& giver) {
          return Share(std::max(taker.pages, taker.reach), Step(taker, giver));
        },
    .offered = [](const ClassStanding& taker, const ClassStanding& giver) -> size_t {
      // The edge speaks for a sixteenth of the class; the average speaks for all of it.
      if (giver.average * 4 < taker.gain) return Share(giver.pages, 0.25);
      if (giver.edge_exposure * taker.gain < kHitsToJudgeBy) return 0;
      return Share(giver.pages, std::min(Step(taker, giver), 1.0 / 16));
    }};

// Needs no ghosts, so that memory follows a new load during its first pass over its keys.
constexpr Rule kByAge = {
    .reason = MoveReason::kUnread,
    .takes = [](const ClassStanding& c) { return c.evicting; },
    .gives = [](const ClassStanding& c) { return c.unread && (c.pages > 1 || c.abandoned); },
    .bid = [](const ClassStanding& c) { return c.turnover * c.pages / (c.pages + 1); },
    .price = [](const ClassStanding& c) { return c.turnover * kTurnoverMargin; },
    .wanted = [](const ClassStanding& taker,
                 const ClassStanding&) { return Share(taker.pages, 0.5); },
    .offered = [](const ClassStanding&,
                  const ClassStanding& giver) { return Share(giver.pages, 0.25); }};

class Planner {
 public:
  Planner(std::vector<TenantStanding> tenants, const std::vector<ClassStanding>& classes)
      : tenants_(std::move(tenants)),
        classes_(classes),
        taken_(classes.size()),
        given_(classes.size()) {}

  void Apply(const Rule& rule) {
    std::vector<size_t> takers = Ranked(rule.takes, rule.bid, std::greater<>());
    std::vector<size_t> givers = Ranked(rule.gives, rule.price, std::less<>());
    Match(rule, takers, givers);
    // A tenant at its limit or its reserve can still do better with what it has.
    std::vector<std::vector<size_t>> own_takers(tenants_.size());
    std::vector<std::vector<size_t>> own_givers(tenants_.size());
    for (const size_t index : takers) own_takers[classes_[index].tenant].push_back(index);
    for (const size_t index : givers) own_givers[classes_[index].tenant].push_back(index);
    for (size_t tenant = 0; tenant < tenants_.size(); ++tenant) {
      Match(rule, own_takers[tenant], own_givers[tenant]);
    }
  }

  std::vector<PlannedMove> TakeMoves() { return std::move(moves_); }

 private:
  template <typename Order>
  std::vector<size_t> Ranked(bool (*eligible)(const ClassStanding&),
                             double (*value)(const ClassStanding&), Order order) const {
    std::vector<size_t> ranked;
    for (size_t index = 0; index < classes_.size(); ++index) {
      if (eligible(classes_[index])) ranked.push_back(index);
    }
    std::stable_sort(ranked.begin(), ranked.end(), [&](size_t a, size_t b) {
      return order(value(classes_[a]), value(classes_[b]));
    });
    return ranked;
  }

  void Match(const Rule& rule, const std::vector<size_t>& takers,
             const std::vector<size_t>& givers) {
    // Keeps the plan linear in the number of classes.
    constexpr size_t kMostTried = 32;
    size_t first = 0;
    for (const size_t to : takers) {
      const ClassStanding& taker = classes_[to];
      const TenantStanding& tenant = tenants_[taker.tenant];
      while (first < givers.size() && Spent(givers[first], taker.tenant)) ++first;
      for (size_t i = first; i < std::min(givers.size(), first + kMostTried); ++i) {
        if (rule.bid(taker) <= rule.price(classes_[givers[i]])) break;
        if (tenant.held < tenant.limit || classes_[givers[i]].tenant == taker.tenant) {
          Trade(rule, givers[i], to);
        }
      }
    }
  }

  bool Spent(size_t from, size_t taking_tenant) const {
    const size_t tenant = classes_[from].tenant;
    return given_[from] != 0 || (tenant != taking_tenant && AboveReserve(tenant) == 0);
  }

  size_t AboveReserve(size_t index) const {
    const TenantStanding& tenant = tenants_[index];
    return tenant.held - std::min(tenant.held, tenant.reserve);
  }

  void Trade(const Rule& rule, size_t from, size_t to) {
    const ClassStanding& giver = classes_[from];
    const ClassStanding& taker = classes_[to];
    if (from == to || taken_[from] != 0 || given_[to] != 0) return;
    const auto left = [](size_t most, size_t used) { return most - std::min(most, used); };
    size_t pages = std::min(left(rule.wanted(taker, giver), taken_[to]),
                            left(rule.offered(taker, giver), given_[from]));
    TenantStanding& giving = tenants_[giver.tenant];
    TenantStanding& taking = tenants_[taker.tenant];
    if (giver.tenant != taker.tenant) {
      pages = std::min({pages, AboveReserve(giver.tenant), left(taking.limit, taking.held)});
    } else if (!giving.automove || giving.held < giving.reserve) {
      return;
    }
    if (pages == 0) return;
    giving.held -= pages;
    taking.held += pages;
    given_[from] += pages;
    taken_[to] += pages;
    moves_.push_back({from, to, pages, rule.reason});
  }

  std::vector<TenantStanding> tenants_;
  const std::vector<ClassStanding>& classes_;
  std::vector<size_t> taken_;
  std::vector<size_t> given_;
  std::vector<PlannedMove> moves_;
};

}  // namespace

std::vector<PlannedMove> PlanMoves(const std::vector<TenantStanding>& tenants,
                                   const std::vector<ClassStanding>& classes) {
  Planner planner(tenants, classes);
  planner.Apply(kByHits);
  planner.Apply(kByAge);
  return planner.TakeMoves();
}

}  // namespace slabcached::tenants
