#include "tenants/page_broker.h"

#include <algorithm>
#include <cstdint>
#include <utility>

#include "cache/housekeeper.h"

namespace slabcached::tenants {

namespace {

using cache::PageId;

// How many tenants are asked for a page at a time.
constexpr size_t kGiversAsked = 8;
// A shortlist serves for one move for each of this many tenants.
constexpr size_t kTenantsPerShortlistUse = 64;
// How many holders of pins are asked to let go at a time, since new ones may keep coming. The
// writer's own are few: once they are gone it may evict, and need no page at all.
constexpr int kOwnHoldersAsked = 8;
constexpr int kOtherHoldersAsked = 1024;

int64_t PagesAboveReserve(const PageAccount& account) {
  return static_cast<int64_t>(account.held()) - static_cast<int64_t>(account.reserve());
}

}  // namespace

PageBroker::Party PartyOf(Tenant& tenant, cache::ClassId id) {
  return {&tenant.account(), &tenant.cache().housekeeper().donor(), id};
}

std::shared_ptr<const TenantList> PageBroker::holders() const {
  base::MutexLock lock(mutex_);
  return holders_;
}

void PageBroker::AddHolders(const TenantList& tenants) {
  base::MutexLock lock(mutex_);
  auto next = std::make_shared<TenantList>(*holders_);
  next->insert(next->end(), tenants.begin(), tenants.end());
  holders_ = std::move(next);
}

void PageBroker::DropEmptyLeavers() {
  const auto gone = [](const std::shared_ptr<Tenant>& tenant) {
    return tenant->removed() && tenant->account().held() == 0;
  };
  // Declared first, so that tenants are destroyed outside the lock.
  std::shared_ptr<const TenantList> previous;
  base::MutexLock lock(mutex_);
  if (std::none_of(holders_->begin(), holders_->end(), gone)) return;
  auto next = std::make_shared<TenantList>(*holders_);
  std::erase_if(*next, gone);
  previous = std::exchange(holders_, std::move(next));
  shortlist_ = {};
}

bool PageBroker::AnyAboveReserve() const {
  base::MutexLock lock(mutex_);
  return std::any_of(holders_->begin(), holders_->end(),
                     [](const auto& tenant) { return PagesAboveReserve(tenant->account()) > 0; });
}

// The differences wrap around when they are negative, and so do the sums.
void PageBroker::Recount(ReserveUse before, ReserveUse after) {
  reserves_held_ += after.held - before.held;
  reserves_unused_ += after.unused - before.unused;
}

std::optional<PageId> PageBroker::TakeFree(const PageAccount& taker) {
  if (evict_ || taker.held() < taker.reserve()) return pool_.Take();
  // Without evictions a lent page could not be taken back.
  base::MutexLock lock(mutex_);
  const size_t promised = reserves_unused_;
  return pool_.used_pages() + promised < pool_.total_pages() ? pool_.Take() : std::nullopt;
}

std::optional<PageId> PageBroker::Move(cache::Tick now, const Party& from, const Party& to,
                                       Terms terms) {
  const MoveReason reason = terms.reason;
  const bool own = from.account == to.account;
  if (!own && to.account != nullptr && to.account->held() >= to.account->max_pages()) {
    return std::nullopt;
  }
  const auto may_evict = [&] {
    if (own) return from.account->MayEvict();
    // The cache's own count, unlike the account's, is exact while one of its pages is emptied.
    return (evict_ || reason == MoveReason::kLimit) &&
           from.cache->pages() > from.account->reserve();
  };
  const std::optional<PageId> page =
      terms.least_overdue
          ? from.cache->ReleaseOverdue(now, from.id, *terms.least_overdue, may_evict)
          : from.cache->Release(now, from.id, may_evict);
  if (!page) return std::nullopt;
  const bool delivered = own || to.account == nullptr || to.account->TryCharge();
  if (!own) from.account->Uncharge();
  from.account->CountMove(reason, /*in=*/false);
  if (!delivered) {
    pool_.Give(*page);
    return std::nullopt;
  }
  if (to.account != nullptr) to.account->CountMove(reason, /*in=*/true);
  log_.Add({.wall_time = clock_.Wall(),
            .reason = reason,
            .from_tenant = from.account->name(),
            .from_class = from.id,
            .to_tenant = to.account != nullptr ? to.account->name() : "",
            .to_class = to.id});
  return page;
}

bool PageBroker::Allows(const Search& search, const cache::PageOffer& offer, const Party& giver,
                        const Party& to) const {
  const bool guarded = giver.account != to.account && PagesAboveReserve(*giver.account) <= 0;
  if (guarded && !(offer.spare && evict_)) return false;
  switch (search.reach) {
    case Reach::kOverduePages:
      return offer.Beats(search.taker_overdue);
    case Reach::kNoLastPage:
      return !offer.last_page;
    case Reach::kAnyPage:
      break;
  }
  return true;
}

std::optional<PageId> PageBroker::MoveCheapest(cache::Tick now, const std::vector<Party>& givers,
                                               const Party& to, Search search) {
  // An offer says how old a class's tail is, but not whether the items behind it are in use.
  // Trimming finds that out, and leaves offers that can be trusted.
  if (search.reach != Reach::kOverduePages) {
    const Search overdue_only{Reach::kOverduePages, search.reason};
    if (const std::optional<PageId> page = MoveCheapest(now, givers, to, overdue_only)) return page;
  }
  struct Bid {
    Party giver;
    cache::TriedClasses tried;
    std::optional<cache::PageOffer> offer{};
  };
  const auto ask = [&](Bid& bid) {
    while ((bid.offer = bid.giver.cache->Offer(bid.tried.bits())) &&
           !Allows(search, *bid.offer, bid.giver, to)) {
      // Offers come from the cheapest up, which is not quite from the most overdue down.
      if (search.reach != Reach::kOverduePages || !bid.offer->spare) return bid.offer.reset();
      bid.tried.Skip(*bid.offer);
    }
  };
  std::vector<Bid> bids;
  for (const Party& giver : givers) {
    const uint64_t spared =
        giver.account == to.account ? cache::ClassBit(to.id) | search.own_classes_spared : 0;
    bids.push_back({giver, cache::TriedClasses(spared)});
    ask(bids.back());
  }
  for (;;) {
    std::erase_if(bids, [](const Bid& bid) { return !bid.offer; });
    if (bids.empty()) return std::nullopt;
    Bid& best = *std::min_element(bids.begin(), bids.end(), [](const Bid& a, const Bid& b) {
      return a.offer->CheaperThan(*b.offer);
    });
    best.giver.id = best.offer->id;
    Terms terms{.reason = search.reason};
    if (search.reach == Reach::kOverduePages || best.offer->spare) {
      terms.least_overdue =
          best.offer->LeastOverdueFor(search.taker_overdue, best.tried.failures(*best.offer));
    }
    if (const std::optional<PageId> page = Move(now, best.giver, to, terms)) return page;
    terms.least_overdue ? best.tried.Failed(*best.offer) : best.tried.Skip(*best.offer);
    ask(best);
  }
}

std::optional<std::vector<PageBroker::Party>> PageBroker::UseShortlist(const Party& to) {
  if (shortlist_.uses_left == 0) return std::nullopt;
  --shortlist_.uses_left;
  std::vector<Party> givers;
  if (to.account != nullptr) givers.push_back(to);
  // Nobody goes on giving once it has fallen well behind the rest.
  const int64_t least = std::max<int64_t>(shortlist_.runner_up - shortlist_.runner_up / 8, 1);
  for (Tenant* tenant : shortlist_.tenants) {
    const PageAccount& account = tenant->account();
    if (&account != to.account && PagesAboveReserve(account) >= least) {
      givers.push_back(PartyOf(*tenant));
    }
  }
  return givers;
}

// Asks the tenants that are furthest above their reserves first.
std::optional<PageId> PageBroker::MoveFromAnyone(cache::Tick now, const Party& to, Search search) {
  std::shared_ptr<const TenantList> tenants;
  std::optional<std::vector<Party>> shortlisted;
  {
    base::MutexLock lock(mutex_);
    tenants = holders_;
    shortlisted = UseShortlist(to);
  }
  // The taker has an item to evict instead, so this is not worth a look at every tenant.
  if (shortlisted && search.reach == Reach::kOverduePages) {
    return MoveCheapest(now, *shortlisted, to, search);
  }
  if (shortlisted && shortlisted->size() > (to.account != nullptr ? 1 : 0)) {
    const Search no_last_page{Reach::kNoLastPage, search.reason};
    if (const auto page = MoveCheapest(now, *shortlisted, to, no_last_page)) return page;
  }
  std::vector<std::pair<int64_t, Tenant*>> others;
  for (const std::shared_ptr<Tenant>& tenant : *tenants) {
    const PageAccount& account = tenant->account();
    if (&account == to.account || account.held() == 0) continue;
    others.emplace_back(PagesAboveReserve(account), tenant.get());
  }
  const auto higher = [](const auto& a, const auto& b) { return a.first > b.first; };
  const size_t listed = std::min(others.size(), kGiversAsked);
  const auto ranked = others.begin() + std::min(others.size(), listed + 1);
  std::partial_sort(others.begin(), ranked, others.end(), higher);
  Shortlist shortlist{.tenants = {},
                      .runner_up = listed < others.size() ? others[listed].first : 0,
                      .uses_left = tenants->size() / kTenantsPerShortlistUse};
  for (size_t i = 0; i < listed; ++i) shortlist.tenants.push_back(others[i].second);
  {
    base::MutexLock lock(mutex_);
    if (holders_ == tenants) shortlist_ = std::move(shortlist);
  }

  std::vector<Party> givers;
  if (to.account != nullptr) givers.push_back(to);
  for (size_t next = 0;; givers.clear()) {
    const size_t end = std::min(others.size(), next + kGiversAsked);
    for (; next != end; ++next) givers.push_back(PartyOf(*others[next].second));
    if (const auto page = MoveCheapest(now, givers, to, search)) return page;
    // Those at their reserves could give only a spare page, which is not worth a long search.
    if (search.reach != Reach::kAnyPage || next == others.size() || others[next].first <= 0 ||
        (!evict_ && to.account != nullptr)) {
      return std::nullopt;
    }
    if (next == listed) std::sort(ranked, others.end(), higher);
  }
}

std::optional<PageId> PageBroker::Reclaim(cache::Tick now, const Party& taker, Search search) {
  const PageAccount& account = *taker.account;
  if (account.held() >= account.max_pages()) return MoveCheapest(now, {taker}, taker, search);
  // A reserve comes before other tenants' last pages.
  if (account.held() < account.reserve()) search = {Reach::kAnyPage, MoveReason::kReserve};
  return MoveFromAnyone(now, taker, search);
}

// From the least harm to the most: copies of the writer's own tenant's replies, copies of other
// tenants', and the loss of those of a tenant that has borrowed more.
std::optional<PageId> PageBroker::ReclaimPinned(cache::Tick now, const Party& taker) {
  using Need = cache::PinHolders::Need;
  if (!evict_ || pin_holders_ == nullptr) return std::nullopt;
  const PageAccount& account = *taker.account;
  std::optional<PageId> page;
  // Returns whether any holder let go.
  const auto release = [&](int most, Need need, cache::PinHolders::Filter in_the_way) {
    int released = 0;
    for (; !page && released < most && pin_holders_->ReleaseOne(in_the_way, need); ++released) {
      page = Reclaim(now, taker, {.reach = Reach::kAnyPage});
    }
    return released != 0;
  };
  const auto borrowed_over = [&account](int64_t pages) {
    return [&account, pages](const cache::PageSource& source) {
      return &source != &account &&
             PagesAboveReserve(static_cast<const PageAccount&>(source)) > pages;
    };
  };
  const auto own = [&account](const cache::PageSource& source) { return &source == &account; };
  if (account.MayEvict() && release(kOwnHoldersAsked, Need::kIfHarmless, own)) return page;
  if (account.held() >= account.max_pages()) return std::nullopt;
  release(kOtherHoldersAsked, Need::kIfHarmless, borrowed_over(0));
  release(kOtherHoldersAsked, Need::kAtAnyCost,
          borrowed_over(std::max<int64_t>(PagesAboveReserve(account), 0)));
  return page;
}

bool PageBroker::ReturnToPool(std::optional<PageId> page) {
  if (page) pool_.Give(*page);
  return page.has_value();
}

bool PageBroker::EnforceLimits(cache::Tick now) {
  constexpr Search kForLimit{Reach::kAnyPage, MoveReason::kLimit};
  const std::shared_ptr<const TenantList> tenants = holders();
  bool moved = false;
  for (const std::shared_ptr<Tenant>& tenant : *tenants) {
    if (tenant->account().held() <= tenant->account().limit()) continue;
    moved |= ReturnToPool(MoveCheapest(now, {PartyOf(*tenant)}, {}, kForLimit));
  }
  if (moved) return true;
  if (pool_.used_pages() > pool_.total_pages()) {
    return ReturnToPool(MoveFromAnyone(now, {}, kForLimit));
  }
  // The pages that remain are brought to the front of the pool. Holes would not lower the resident
  // memory for long, since the kernel fills them to make huge pages.
  if (pool_.pages_past_limit() == 0) return false;
  for (const std::shared_ptr<Tenant>& tenant : *tenants) {
    PageAccount& account = tenant->account();
    const auto replacement = [&] {
      const std::optional<PageId> page = pool_.TakeReplacement();
      if (page) account.Charge();
      return page;
    };
    // Writers may take the replacement's chunks first. It does not count towards the reserve.
    const auto may_evict = [&] { return evict_ && PagesAboveReserve(account) > 0; };
    moved |= tenant->cache().housekeeper().LeavePagesFrom(now, pool_.total_pages(), replacement,
                                                          may_evict);
  }
  return moved;
}

}  // namespace slabcached::tenants
