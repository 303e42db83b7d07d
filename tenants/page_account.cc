#include "tenants/page_account.h"

#include <algorithm>
#include <limits>
#include <utility>

#include "tenants/page_broker.h"

namespace slabcached::tenants {

PageAccount::PageAccount(std::string name, PageBroker& broker)
    : PageSource(broker.pool()), name_(std::move(name)), broker_(broker) {}

std::optional<cache::PageId> PageAccount::TakeFree() {
  if (!pool().has_room() || held() >= limit()) return std::nullopt;
  const std::optional<cache::PageId> page = broker_.TakeFree(*this);
  // Charged only once the page is in hand: sooner, the tenant could seem to have its reserve.
  if (!page || TryCharge()) return page;
  pool().Give(*page);
  return std::nullopt;
}

void PageAccount::Give(cache::PageId page) {
  Uncharge();
  pool().Give(page);
}

bool PageAccount::MayEvict() const { return broker_.evicts() && held() >= reserve(); }

bool PageAccount::MayPack() const { return broker_.evicts() && !closed(); }

bool PageAccount::Hopeless() const {
  if (!broker_.evicts() || closed()) return true;
  return (held() == 0 || !MayEvict()) && !pool().has_room() && !broker_.AnyAboveReserve();
}

size_t PageAccount::max_pages() const { return std::min(limit(), pool().total_pages()); }

size_t PageAccount::ReachablePages() const {
  const size_t total = pool().total_pages();
  base::MutexLock lock(mutex_);
  const size_t guarded_by_others = broker_.reserves().held - counted_.held;
  return std::min(limit(), total - std::min(total, guarded_by_others));
}

std::optional<cache::PageId> PageAccount::Reclaim(cache::Tick now, cache::ClassId id,
                                                  bool last_resort, cache::PageDonor& own) {
  if (const std::optional<cache::PageId> page = TakeFree()) return page;
  if (closed()) return std::nullopt;
  return broker_.Reclaim(
      now, {this, &own, id},
      {.reach = last_resort ? PageBroker::Reach::kAnyPage : PageBroker::Reach::kNoLastPage});
}

std::optional<cache::PageId> PageAccount::ReclaimOverdue(cache::Tick now, cache::ClassId id,
                                                         double overdue, cache::PageDonor& own,
                                                         uint64_t except) {
  if (closed()) return std::nullopt;
  return broker_.Reclaim(now, {this, &own, id},
                         {.reach = PageBroker::Reach::kOverduePages,
                          .taker_overdue = overdue,
                          .own_classes_spared = except});
}

std::optional<cache::PageId> PageAccount::ReclaimPinned(cache::Tick now, cache::ClassId id,
                                                        cache::PageDonor& own) {
  return closed() ? std::nullopt : broker_.ReclaimPinned(now, {this, &own, id});
}

void PageAccount::Wake() { broker_.maintainer_alarm().Ring(); }

bool PageAccount::TryCharge() {
  size_t held = held_;
  while (held < max_pages()) {
    if (!held_.compare_exchange_weak(held, held + 1)) continue;
    Recount();
    return true;
  }
  return false;
}

void PageAccount::Charge() {
  ++held_;
  Recount();
}

void PageAccount::Uncharge() {
  --held_;
  Recount();
}

void PageAccount::Recount() {
  base::MutexLock lock(mutex_);
  const size_t reserve = reserve_;
  const size_t held = std::min<size_t>(held_, reserve);
  const ReserveUse use{.held = held, .unused = reserve - held};
  broker_.Recount(std::exchange(counted_, use), use);
}

void PageAccount::SetQuota(const Quota& quota, size_t reserve_pages) {
  const size_t limit = quota.limit ? std::max<size_t>(*quota.limit / pool().page_size(), 1)
                                   : std::numeric_limits<size_t>::max();
  {
    base::MutexLock lock(mutex_);
    quota_ = quota;
    reserve_ = std::min(reserve_pages, limit);
    limit_ = limit;
  }
  Recount();
}

void PageAccount::Close() {
  reserve_ = 0;
  limit_ = 0;
  Recount();
}

Quota PageAccount::quota() const {
  base::MutexLock lock(mutex_);
  return quota_;
}

void PageAccount::CountMove(MoveReason reason, bool in) {
  base::MutexLock lock(mutex_);
  ++(in ? moves_.in : moves_.out)[reason];
}

MoveCounts PageAccount::move_counts() const {
  base::MutexLock lock(mutex_);
  return moves_;
}

}  // namespace slabcached::tenants
