#include "tenants/planning/horizon_plan.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/check.h"
#include "cache/policy/lru.h"
#include "tenants/planning/age_curve.h"
#include "tenants/planning/memory_market.h"

namespace slabcached::tenants {

namespace {

using cache::Age;
using cache::Place;

// The share of the pool in which items that were used often have the benefit of the doubt.
constexpr double kFavouredShare = 1.0 / 3;
// Against that benefit, a hit on a kept item counts as this many.
constexpr double kKeptHitWorth = 4;
// Items that yield up to this many times as much as others can buy their memory in the market.
constexpr double kDoubtfulYield = 4;
// Hits within a present horizon count for more, so that noise does not move pages to and fro.
constexpr float kIncumbency = 1.2;
// A change of horizon is large if it moves both these shares of memory.
constexpr double kLargeChangeOfClass = 0.25;
constexpr double kLargeChangeOfPool = 1.0 / 32;
constexpr double kSmallStep = 1.0 / 16;
constexpr double kOwedAtOnce = 1.5;
// A first read stops renewing items when this many samples have been first read close to the
// horizon, and this many have gone for a sixteenth of it without a second.
constexpr double kLateFirstReads = 4;
constexpr double kSamplesToDoubtFirstRead = 48;
// Shares of the horizon.
constexpr double kLate = 0.4;
constexpr double kAlmostTooLate = 0.85;

// The bytes of keys up to each age.
class Population {
 public:
  explicit Population(std::span<const AgeRecord> records) {
    for (const AgeRecord& record : records) {
      if (record.count.bytes > 0) bands_.emplace_back(record.count.band, record.count.bytes);
    }
    std::ranges::sort(bands_);
    Bytes sum = 0;
    size_t size = 0;
    for (const auto& [band, bytes] : std::vector(bands_)) {
      sum += bytes;
      size += size == 0 || bands_[size - 1].first != band;
      bands_[size - 1] = {band, sum};
    }
    bands_.resize(size);
  }

  Bytes total() const { return bands_.empty() ? 0 : bands_.back().second; }
  Age oldest() const { return bands_.empty() ? 0 : cache::BandStart(bands_.back().first + 1); }

  Bytes Within(Age age) const {
    Bytes before = 0;
    for (const auto& [band, sum] : bands_) {
      const Age from = cache::BandStart(band);
      const Age to = cache::BandStart(band + 1);
      if (age < to) return before + (sum - before) * std::max(age - from, 0.0) / (to - from);
      before = sum;
    }
    return before;
  }

 private:
  std::vector<std::pair<size_t, Bytes>> bands_;
};

// The age, between two bounds, within which keys take `memory`.
template <typename Needs>
Age AgeThatFills(Bytes memory, Age least, Age most, Needs needs) {
  while (most > least * 1.005) {
    const Age middle = std::sqrt(least * most);
    (needs(middle) <= memory ? least : most) = middle;
  }
  return least;
}

class Planner {
 public:
  Planner(const std::vector<TenantEvidence>& tenants, Bytes memory)
      : tenants_(tenants), memory_(memory), plans_(tenants.size()) {}

  std::vector<TenantPlan> Run() {
    std::vector<TradeLimits> limits;
    const Bytes unused = StartAsLru(limits);
    for (size_t tenant = 0; tenant < tenants_.size(); ++tenant) AddTraders(tenant);
    Trade(traders_, std::move(limits), memory_, unused);
    ForeseeReadOnce();
    for (const Trader& trader : traders_) Settle(trader);
    Favour();
    return std::move(plans_);
  }

 private:
  // Sets each tenant's lru_horizon, and returns the memory that is left.
  Bytes StartAsLru(std::vector<TradeLimits>& limits) {
    std::vector<Population> populations;
    Age oldest = memory_;
    for (const TenantEvidence& tenant : tenants_) {
      oldest = std::max(oldest, populations.emplace_back(tenant.records).oldest());
    }
    const auto share = [&](size_t index, Age age) {
      const Population& keys = populations[index];
      const Bytes reserved = std::min(tenants_[index].reserve, keys.total());
      return std::min(std::max(keys.Within(age), reserved), tenants_[index].limit);
    };
    const Age pool_horizon =
        AgeThatFills(memory_, memory_ * cache::kShortestHorizon, oldest, [&](Age age) {
          Bytes sum = 0;
          for (size_t index = 0; index < tenants_.size(); ++index) sum += share(index, age);
          return sum;
        });
    Bytes unused = memory_;
    for (size_t index = 0; index < tenants_.size(); ++index) {
      const TenantEvidence& tenant = tenants_[index];
      const Population& keys = populations[index];
      const Bytes bytes = share(index, pool_horizon);
      const auto needs = [&](Age age) { return keys.Within(age); };
      Age horizon = pool_horizon;
      if (needs(horizon) > bytes) {
        horizon =
            AgeThatFills(bytes, std::max(bytes * cache::kShortestHorizon, 1.0), horizon, needs);
      } else if (needs(horizon) < bytes) {
        horizon = AgeThatFills(bytes, horizon, keys.oldest(), needs);
      }
      plans_[index].lru_horizon = horizon;
      limits.push_back({.lru_horizon = horizon,
                        .weight = tenant.weight,
                        .may_gain = tenant.limit < memory_ ? tenant.limit - bytes : memory_,
                        .may_lose = std::max(bytes - tenant.reserve, 0.0),
                        .has_quota = tenant.reserve > 0 || tenant.limit < memory_});
      unused -= bytes;
    }
    return std::max(unused, 0.0);
  }

  void AddTraders(size_t index) {
    const TenantEvidence& tenant = tenants_[index];
    const Age horizon = plans_[index].lru_horizon;
    const PooledEvidence pooled(tenant.records, tenant.item_sizes);
    uint64_t classes = 0;
    for (const ClassEvidence& each : tenant.classes) classes |= cache::ClassBit(each.id);
    for (std::span<const AgeRecord> left = tenant.records; !left.empty();) {
      const cache::AgeCount& first = left.front().count;
      size_t size = 1;
      while (size < left.size() && left[size].count.order() >> 8 == first.order() >> 8) ++size;
      classes |= cache::ClassBit(first.id);
      std::vector<AgeRecord> records = pooled.Widen(left.first(size));
      const ClassEvidence* const held = EvidenceOf(index, first.id);
      for (AgeRecord& record : records) {
        if (held != nullptr &&
            cache::BandStart(record.count.band) < held->horizons[first.queue].horizon * horizon) {
          record.count.hits *= kIncumbency;
        }
      }
      traders_.push_back({.tenant = index,
                          .id = first.id,
                          .queue = first.queue,
                          .item_size = tenant.item_sizes[first.id],
                          .curve = AgeCurve(records, horizon),
                          .horizon = horizon});
      left = left.subspan(size);
    }
    for (cache::ClassId id = 1; id <= cache::kChainClass; ++id) {
      if ((classes & cache::ClassBit(id)) != 0)
        plans_[index].classes.push_back({id, {.favoured_share = 0}});
    }
  }

  ClassPlan& PlanOf(size_t tenant, cache::ClassId id) {
    return *std::ranges::lower_bound(plans_[tenant].classes, id, {}, &ClassPlan::id);
  }

  // In memcached a first read renews nothing, so items that are read just once can wait there for
  // twice as long as in a plain LRU. The market finds that out too, but only once they are missed.
  void ForeseeReadOnce() {
    Bytes to_come = 0;
    for (const Trader& trader : traders_) {
      if (trader.queue != Place::kReadOnce) continue;
      const Age oldest = 2 * trader.curve.MeanAge(trader.horizon);
      const Bytes bytes = trader.curve.Between(0, trader.horizon).bytes;
      if (bytes > 0) to_come += bytes * std::max(trader.horizon / oldest - 1, 0.0);
    }
    const auto first_reads_after = [&](double share) {
      return std::ranges::any_of(traders_, [&](const Trader& trader) {
        const Age lru = plans_[trader.tenant].lru_horizon;
        const Age foreseen = lru * memory_ / (memory_ + to_come);
        return cache::IsFresh(trader.queue) &&
               trader.curve.Between(foreseen * share, 2 * lru).hit_samples >= kLateFirstReads;
      });
    };
    if (!first_reads_after(kLate)) return;
    const bool urgent = first_reads_after(kAlmostTooLate);
    for (Trader& trader : traders_) {
      const Age lru = plans_[trader.tenant].lru_horizon;
      if (trader.queue != Place::kReadOnce || trader.horizon > lru) continue;
      const Age needed =
          std::max(2 * trader.curve.HitsEnd(0.98, 0, lru), lru * cache::kShortestHorizon);
      // A second read may take as long as the first did, so there is no judging early without need.
      const AgeRange idle =
          trader.curve.Between(urgent ? needed : std::max(needed, lru * 0.75), lru);
      if (idle.watched >= kSamplesToDoubtFirstRead * lru / 16)
        trader.horizon = std::min(trader.horizon, needed);
    }
  }

  const ClassEvidence* EvidenceOf(size_t tenant, cache::ClassId id) const {
    const std::vector<ClassEvidence>& classes = tenants_[tenant].classes;
    const auto found = std::ranges::lower_bound(classes, id, {}, &ClassEvidence::id);
    return found != classes.end() && found->id == id ? &*found : nullptr;
  }

  // Follows a large change at once, and the noise of small ones slowly, so that pages come to rest.
  Age Steadied(const Trader& trader, Age horizon) const {
    const ClassEvidence* const evidence = EvidenceOf(trader.tenant, trader.id);
    if (evidence == nullptr) return horizon;
    const Age lru = plans_[trader.tenant].lru_horizon;
    const Age present = evidence->horizons[trader.queue].horizon * lru;
    const Bytes change =
        trader.curve.Between(std::min(present, horizon), std::max(present, horizon)).bytes;
    if (change > std::max(evidence->used * kLargeChangeOfClass, memory_ * kLargeChangeOfPool))
      return horizon;
    const Age steadied = present + (horizon - present) * kSmallStep;
    // What kept items are owed does not wait.
    return cache::OnTrial(trader.queue) ? steadied
                                        : std::max(steadied, std::min(horizon, kOwedAtOnce * lru));
  }

  // From the horizon that a queue has earned to the one that it is given.
  void Settle(const Trader& trader) {
    const AgeCurve& curve = trader.curve;
    const Age lru = plans_[trader.tenant].lru_horizon;
    Age horizon = trader.horizon;
    SLAB_CHECK(horizon >= lru || cache::OnTrial(trader.queue) || trader.queue == Place::kWarm ||
               trader.queue == Place::kReadOnce);
    // Horizons hold only roughly, and one that falls just short of a loop wins nothing. A margin is
    // free where no key gets that old.
    const Age with_margin = 1.5 * curve.HitsEnd(0.98, horizon / 2, horizon);
    if (with_margin > horizon &&
        curve.Between(horizon, with_margin).bytes <= curve.Between(0, horizon).bytes / 16) {
      horizon = with_margin;
    }
    horizon = Steadied(trader, horizon);
    Age head_start = 0;
    if (!cache::IsEntry(trader.queue)) {
      // The rest of the horizon must span the gaps between uses, unless all use has stopped.
      const Age mean = curve.MeanAge(horizon);
      const Age gap = 1.25 * curve.HitsEnd(0.9, horizon / 32, horizon);
      head_start = mean >= horizon * 0.8 ? horizon : std::clamp(horizon - gap, 0.0, mean);
    }
    ClassPlan& plan = PlanOf(trader.tenant, trader.id);
    plan.bytes += curve.Between(0, horizon).bytes;
    plan.horizons[trader.queue] = {
        .horizon = static_cast<float>(std::max(horizon / lru, cache::kShortestHorizon)),
        .head_start = static_cast<float>(head_start / lru)};
  }

  // The benefit of the doubt shortens every other horizon a little. It goes to the smallest first,
  // but not to a class whose older items are known well enough to do without it, while
  // that would cost others hits.
  void Favour() {
    const auto worth = [this](const Trader& trader) {
      return tenants_[trader.tenant].weight * (cache::OnTrial(trader.queue) ? 1 : kKeptHitWorth);
    };
    // Only the memory of items on trial can be bought instead.
    const auto edge_hits_of = [&](const Trader& trader, const AgeRange& edge) {
      return edge.Least() * edge.bytes * worth(trader) *
             (cache::OnTrial(trader.queue) ? kDoubtfulYield : 1);
    };
    const auto edge_of = [](const Trader& trader) {
      return trader.curve.Between(trader.horizon * 2 / 3, trader.horizon * 4 / 3);
    };
    double edge_hits = 0;
    Bytes edge_bytes = 1;
    for (const Trader& trader : traders_) {
      const AgeRange edge = edge_of(trader);
      edge_hits += edge_hits_of(trader, edge);
      edge_bytes += edge.bytes;
    }
    std::vector<uint64_t> disproved(tenants_.size());
    for (const Trader& trader : traders_) {
      if (!cache::IsTop(trader.queue)) continue;
      const AgeRange beyond = trader.curve.Between(trader.horizon, 3 * trader.horizon);
      // Kept items are not held against themselves.
      const double others_hits =
          edge_hits - (cache::OnTrial(trader.queue) ? 0 : edge_hits_of(trader, edge_of(trader)));
      if (beyond.Most(trader.item_size) * worth(trader) < others_hits / edge_bytes) {
        disproved[trader.tenant] |= cache::ClassBit(trader.id);
      }
    }
    std::vector<std::pair<size_t, const ClassEvidence*>> favoured;
    for (size_t tenant = 0; tenant < tenants_.size(); ++tenant) {
      for (const ClassEvidence& each : tenants_[tenant].classes) {
        if ((disproved[tenant] & cache::ClassBit(each.id)) == 0)
          favoured.emplace_back(tenant, &each);
      }
    }
    std::ranges::stable_sort(favoured, {},
                             [](const auto& each) { return each.second->used_often; });
    Bytes left = memory_ * kFavouredShare;
    for (const auto& [tenant, each] : favoured) {
      const Bytes most = std::min(left, tenants_[tenant].limit * kFavouredShare);
      PlanOf(tenant, each->id).horizons.favoured_share =
          static_cast<float>(most / std::max({each->used, most, 1.0}));
      left -= std::min(most, each->used_often);
    }
  }

  const std::vector<TenantEvidence>& tenants_;
  const Bytes memory_;
  std::vector<TenantPlan> plans_;
  std::vector<Trader> traders_;
};

}  // namespace

std::vector<TenantPlan> PlanHorizons(const std::vector<TenantEvidence>& tenants, Bytes memory) {
  return Planner(tenants, memory).Run();
}

}  // namespace slabcached::tenants
