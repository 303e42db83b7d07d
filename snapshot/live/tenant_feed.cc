#include "snapshot/live/tenant_feed.h"

#include <utility>

namespace slabcached::snapshot {

TenantFeed::TenantFeed(FollowedTenant followed, ChangeBuffer& changes)
    : followed_(std::move(followed)), changes_(changes) {
  cache::Cache& cache = followed_.tenant->cache();
  cache.SetChangeObserver(this);
  const std::optional<cache::Tick> pending = cache.pending_flush();
  base::SpinGuard guard(lock_);
  if (!has_event_) pending_flush_ = pending.value_or(cache::kNever);
}

TenantFeed::~TenantFeed() { followed_.tenant->cache().SetChangeObserver(nullptr); }

void TenantFeed::OnChange(cache::Caller caller, std::string_view key) {
  changes_.Add(caller.lane, JournalHash(followed_.id, key));
}

void TenantFeed::OnFlush(cache::Caller caller, cache::Tick at) {
  base::SpinGuard guard(lock_);
  has_event_ = true;
  // A flush that has fallen due is not undone by the one that replaces it.
  emptied_ |= at <= caller.now || pending_flush_ <= caller.now;
  pending_flush_ = at <= caller.now ? cache::kNever : at;
}

std::optional<TenantEvent> TenantFeed::TakeEvent(const Timeline& timeline) {
  base::SpinGuard guard(lock_);
  if (!std::exchange(has_event_, false)) return std::nullopt;
  return TenantEvent{followed_.id, std::exchange(emptied_, false),
                     timeline.FromTick(pending_flush_)};
}

}  // namespace slabcached::snapshot
