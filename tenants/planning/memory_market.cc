#include "tenants/planning/memory_market.h"

#include <algorithm>
#include <functional>
#include <limits>
#include <list>
#include <utility>

#include "cache/policy/lru.h"

namespace slabcached::tenants {

namespace {

using cache::Age;

// Pages have to move, so the gain must be clearly larger than the loss.
constexpr double kMargin = 1.1;
// These keep a round linear in the number of queues.
constexpr int kMostBidsRefused = 64;
constexpr int kMostOffersPassed = 256;
// A queue sells only once so many samples have lasted to its horizon: until then, their hits may
// yet come.
constexpr double kSamplesToSellKept = 24;
constexpr double kSamplesToSellOnTrial = 2;

// A trader's bids go on from each other, as do its offers, at ever worse prices.
struct Bid {
  size_t trader;
  Age from;
  Age to;
  Bytes bytes;
  Yield price;
};
struct Offer {
  size_t trader;
  Bytes bytes;  // That are left.
  Yield price;
};

class Market {
 public:
  Market(std::span<Trader> traders, std::vector<TradeLimits> tenants, Bytes memory, Bytes unused)
      : traders_(traders),
        tenants_(std::move(tenants)),
        sold_(traders.size()),
        memory_(memory),
        unused_(unused) {
    for (size_t index = 0; index < traders.size(); ++index) AddOffers(index, AddBids(index));
    std::ranges::stable_sort(bids_, std::greater<>(), &Bid::price);
    std::ranges::stable_sort(offers_, {}, &Offer::price);
  }

  void Run() {
    std::list<Offer*> open;
    std::vector<std::list<Offer*>> own(tenants_.size());
    for (Offer& offer : offers_) {
      const size_t tenant = traders_[offer.trader].tenant;
      if (tenants_[tenant].may_lose > 0) open.push_back(&offer);
      own[tenant].push_back(&offer);
    }
    int refused = 0;
    for (const Bid& bid : bids_) {
      Trader& buyer = traders_[bid.trader];
      if (sold_[bid.trader] > 0 || buyer.horizon != bid.from) continue;
      const TradeLimits& tenant = tenants_[buyer.tenant];
      bool bought = false;
      if (refused < kMostBidsRefused && bid.bytes <= tenant.may_gain) {
        bought = Buy(bid, open, unused_);
        // If even a small bid finds no seller, lower ones are not worth what they seem not to cost.
        if (!bought) refused += bid.bytes < memory_ / 32 ? kMostBidsRefused : 1;
      }
      // A tenant at its limit or its reserve can still do better with what it has.
      if (!bought && tenant.has_quota) bought = Buy(bid, own[buyer.tenant], 0);
      if (bought) buyer.horizon = bid.to;
    }
    for (size_t index = 0; index < traders_.size(); ++index) {
      Trader& seller = traders_[index];
      if (sold_[index] > 0) seller.horizon = seller.curve.Without(sold_[index], seller.horizon);
    }
  }

 private:
  // Returns the best price.
  Yield AddBids(size_t index) {
    const Trader& trader = traders_[index];
    const TradeLimits& tenant = tenants_[trader.tenant];
    const std::vector<AgeRange>& steps = trader.curve.steps();
    Yield best_of_all = 0;
    Bid last{index, 0, trader.horizon, 0, std::numeric_limits<Yield>::infinity()};
    for (size_t next = trader.curve.split();;) {
      // A loop earns nothing until it fits, so a bid reaches as far as pays best.
      Bid best{index, last.to, 0, 0, 0};
      AgeRange range;
      for (size_t step = next; step < steps.size(); ++step) {
        range += steps[step];
        if (range.to > tenant.lru_horizon * cache::kLongestHorizon) break;
        if (range.Least() * tenant.weight <= best.price) continue;
        best = {index, last.to, range.to, range.bytes, range.Least() * tenant.weight};
        next = step + 1;
      }
      if (best.price == 0) return best_of_all;
      best.price = std::min(best.price, last.price);
      if (best.bytes <= std::min(tenant.may_gain + tenant.may_lose, memory_))
        best_of_all = std::max(best_of_all, best.price);
      bids_.push_back(last = best);
    }
  }

  // Memory that its own queue would buy back is worth at least that.
  void AddOffers(size_t index, Yield least_price) {
    const Trader& trader = traders_[index];
    const TradeLimits& tenant = tenants_[trader.tenant];
    const bool kept = !cache::OnTrial(trader.queue);
    if (kept && trader.queue != cache::Place::kWarm && trader.queue != cache::Place::kReadOnce)
      return;
    const Age edge = trader.horizon / 4;
    if (trader.curve.Between(trader.horizon - edge, trader.horizon).watched <
        edge * (kept ? kSamplesToSellKept : kSamplesToSellOnTrial)) {
      return;
    }
    const std::vector<AgeRange>& steps = trader.curve.steps();
    Age youngest = tenant.lru_horizon * cache::kShortestHorizon;
    if (kept) youngest = std::max(youngest, 2 * trader.curve.HitsEnd(1, 0, trader.horizon));
    for (size_t end = trader.curve.split();;) {
      Offer best{index, 0, std::numeric_limits<Yield>::infinity()};
      AgeRange range;
      for (size_t step = end; step != 0 && steps[step - 1].from >= youngest;) {
        range += steps[--step];
        const Yield price = range.Most(trader.item_size) * tenant.weight;
        if (price >= best.price || range.bytes == 0) continue;
        best = {index, range.bytes, price};
        end = step;
      }
      if (best.bytes == 0) return;
      best.price = least_price = std::max(best.price, least_price);
      offers_.push_back(best);
    }
  }

  bool Spent(const Offer& offer) const {
    const Trader& seller = traders_[offer.trader];
    return offer.bytes <= 0 || seller.horizon > tenants_[seller.tenant].lru_horizon;
  }

  // All of the bid or nothing.
  bool Buy(const Bid& bid, std::list<Offer*>& offers, Bytes unused) {
    const Trader& buyer = traders_[bid.trader];
    const Bytes free = std::min(unused, bid.bytes);
    Bytes wanted = bid.bytes - free;
    std::vector<std::pair<Offer*, Bytes>> taken;
    int passed = 0;
    for (auto next = offers.begin(); next != offers.end() && passed < kMostOffersPassed;) {
      Offer* const offer = *next;
      if (wanted <= 0 || offer->price * kMargin >= bid.price) break;
      if (Spent(*offer)) {
        next = offers.erase(next);
        continue;
      }
      ++next;
      const Trader& seller = traders_[offer->trader];
      Bytes bytes = std::min(wanted, offer->bytes);
      if (seller.tenant != buyer.tenant) bytes = std::min(bytes, tenants_[seller.tenant].may_lose);
      if (bytes <= 0 || offer->trader == bid.trader ||
          (cache::OnTrial(buyer.queue) && !cache::OnTrial(seller.queue))) {
        ++passed;
        continue;
      }
      Shift(seller.tenant, -bytes);
      taken.emplace_back(offer, bytes);
      wanted -= bytes;
    }
    for (const auto& [offer, bytes] : taken) {
      if (wanted > 0) {
        Shift(traders_[offer->trader].tenant, bytes);
      } else {
        offer->bytes -= bytes;
        sold_[offer->trader] += bytes;
      }
    }
    if (wanted > 0) return false;
    Shift(buyer.tenant, bid.bytes);
    unused_ -= free;
    return true;
  }

  void Shift(size_t tenant, Bytes gained) {
    tenants_[tenant].may_gain -= gained;
    tenants_[tenant].may_lose += gained;
  }

  std::span<Trader> traders_;
  std::vector<TradeLimits> tenants_;
  std::vector<Bytes> sold_;
  const Bytes memory_;
  Bytes unused_;
  std::vector<Bid> bids_;
  std::vector<Offer> offers_;
};

}  // namespace

void Trade(std::span<Trader> traders, std::vector<TradeLimits> tenants, Bytes memory,
           Bytes unused) {
  Market(traders, std::move(tenants), memory, unused).Run();
}

}  // namespace slabcached::tenants
