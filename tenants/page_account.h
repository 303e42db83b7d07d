#ifndef SLABCACHED_TENANTS_PAGE_ACCOUNT_H_
#define SLABCACHED_TENANTS_PAGE_ACCOUNT_H_

#include <atomic>
#include <cstddef>
#include <optional>
#include <string>

#include "base/mutex.h"
#include "cache/page_source.h"
#include "tenants/move_log.h"
#include "tenants/tenant.h"

namespace slabcached::tenants {

class PageBroker;

// The pages of a reserve, or of all of them.
struct ReserveUse {
  size_t held = 0;
  size_t unused = 0;
};

// One tenant's side of the pool: it counts the tenant's pages, and holds it to its quota. Safe from
// any thread.
class PageAccount final : public cache::PageSource {
 public:
  PageAccount(std::string name, PageBroker& broker);

  std::optional<cache::PageId> TakeFree() override;
  void Give(cache::PageId page) override;
  bool MayEvict() const override;
  bool MayPack() const override;
  bool Hopeless() const override;
  size_t max_pages() const override;
  size_t ReachablePages() const override;
  std::optional<cache::PageId> Reclaim(cache::Tick now, cache::ClassId id, bool last_resort,
                                       cache::PageDonor& own) override;
  std::optional<cache::PageId> ReclaimOverdue(cache::Tick now, cache::ClassId id, double overdue,
                                              cache::PageDonor& own, uint64_t except) override;
  std::optional<cache::PageId> ReclaimPinned(cache::Tick now, cache::ClassId id,
                                             cache::PageDonor& own) override;
  void Wake() override;

  // Counts one more page, unless that would pass the limit.
  bool TryCharge();
  void Charge();
  void Uncharge();

  void SetQuota(const Quota& quota, size_t reserve_pages);
  // From now on it may hold nothing.
  void Close();
  Quota quota() const;

  const std::string& name() const { return name_; }
  size_t held() const { return held_; }
  size_t reserve() const { return reserve_; }
  size_t limit() const { return limit_; }
  bool closed() const { return limit_ == 0; }

  void CountMove(MoveReason reason, bool in);
  MoveCounts move_counts() const;

 private:
  // Brings its part of the broker's totals up to date.
  void Recount() ABSL_LOCKS_EXCLUDED(mutex_);

  const std::string name_;
  PageBroker& broker_;
  // In pages.
  std::atomic<size_t> held_{0};
  std::atomic<size_t> reserve_{0};
  std::atomic<size_t> limit_{0};

  mutable base::Mutex mutex_;
  Quota quota_ ABSL_GUARDED_BY(mutex_);
  ReserveUse counted_ ABSL_GUARDED_BY(mutex_);
  MoveCounts moves_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace slabcached::tenants

#endif  // SLABCACHED_TENANTS_PAGE_ACCOUNT_H_
