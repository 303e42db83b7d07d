#ifndef SLABCACHED_TENANTS_PAGE_BROKER_H_
#define SLABCACHED_TENANTS_PAGE_BROKER_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "base/alarm.h"
#include "base/clock.h"
#include "base/mutex.h"
#include "cache/page_pool.h"
#include "cache/page_source.h"
#include "cache/pin_holders.h"
#include "tenants/move_log.h"
#include "tenants/page_account.h"
#include "tenants/tenant.h"

namespace slabcached::tenants {

using TenantList = std::vector<std::shared_ptr<Tenant>>;

// Carries pages from one tenant or class to another, and never across a reserve or a limit. Safe
// from any thread.
class PageBroker {
 public:
  // One end of a move. No account stands for the pool.
  struct Party {
    PageAccount* account = nullptr;
    cache::PageDonor* cache = nullptr;
    cache::ClassId id = cache::kPoolClass;
  };

  // Which pages a search may take. Each includes those before it.
  enum class Reach : uint8_t { kOverduePages, kNoLastPage, kAnyPage };
  struct Search {
    Reach reach = Reach::kAnyPage;
    MoveReason reason = MoveReason::kDemand;
    // For kOverduePages: how overdue the item is that the taker would have to evict instead.
    double taker_overdue = 0;
    uint64_t own_classes_spared = 0;
  };
  struct Terms {
    MoveReason reason = MoveReason::kDemand;
    // The move fails unless a page's worth of items are this overdue.
    std::optional<double> least_overdue{};
  };

  PageBroker(cache::PagePool& pool, const base::Clock& clock, bool evict,
             cache::PinHolders* pin_holders = nullptr)
      : pool_(pool), clock_(clock), evict_(evict), pin_holders_(pin_holders) {}

  // Everyone who may hold pages: the tenants, and those that have left and still have some.
  std::shared_ptr<const TenantList> holders() const;
  void AddHolders(const TenantList& tenants);
  void DropEmptyLeavers();

  // A page from the pool, not yet charged.
  std::optional<cache::PageId> TakeFree(const PageAccount& taker);
  // Empties the page that will be missed least, and charges it to `taker`.
  std::optional<cache::PageId> Reclaim(cache::Tick now, const Party& taker, Search search);
  // The same, after taking back pins that are in the way.
  std::optional<cache::PageId> ReclaimPinned(cache::Tick now, const Party& taker);
  // Empties a page of `from`, and charges it to `to`.
  std::optional<cache::PageId> Move(cache::Tick now, const Party& from, const Party& to,
                                    Terms terms);
  // Takes back a few pages that are over a tenant's limit or the pool's. True if there may be more.
  bool EnforceLimits(cache::Tick now);

  bool AnyAboveReserve() const;
  // Summed over the accounts, each of which reports its changes.
  ReserveUse reserves() const { return {reserves_held_, reserves_unused_}; }
  void Recount(ReserveUse before, ReserveUse after);
  bool evicts() const { return evict_; }
  cache::PagePool& pool() const { return pool_; }
  base::Alarm& maintainer_alarm() { return alarm_; }
  const MoveLog& log() const { return log_; }

 private:
  // The tenants that were furthest above their reserves at the last look at all of them. Among
  // thousands that look costs more than a move, so it serves for several.
  struct Shortlist {
    std::vector<Tenant*> tenants;  // In holders_.
    int64_t runner_up = 0;         // How far the next tenant was above its reserve.
    size_t uses_left = 0;
  };

  bool Allows(const Search& search, const cache::PageOffer& offer, const Party& giver,
              const Party& to) const;
  // Tries the givers' classes from the cheapest up.
  std::optional<cache::PageId> MoveCheapest(cache::Tick now, const std::vector<Party>& givers,
                                            const Party& to, Search search);
  // The taker and those on the shortlist that may give, unless it is used up.
  std::optional<std::vector<Party>> UseShortlist(const Party& to)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  std::optional<cache::PageId> MoveFromAnyone(cache::Tick now, const Party& to, Search search);
  bool ReturnToPool(std::optional<cache::PageId> page);

  cache::PagePool& pool_;
  const base::Clock& clock_;
  const bool evict_;
  cache::PinHolders* const pin_holders_;
  base::Alarm alarm_;
  MoveLog log_;
  std::atomic<size_t> reserves_held_{0};
  std::atomic<size_t> reserves_unused_{0};
  mutable base::Mutex mutex_;
  Shortlist shortlist_ ABSL_GUARDED_BY(mutex_);
  std::shared_ptr<const TenantList> holders_ ABSL_GUARDED_BY(mutex_) =
      std::make_shared<TenantList>();
};

// A tenant's end of a move.
PageBroker::Party PartyOf(Tenant& tenant, cache::ClassId id = cache::kPoolClass);

}  // namespace slabcached::tenants

#endif  // SLABCACHED_TENANTS_PAGE_BROKER_H_
