#include "snapshot/behind/tenant_feed.h"

#include <algorithm>
#include <optional>
#include <utility>

namespace slabcached::snapshot {

TenantFeed::TenantFeed(std::shared_ptr<tenants::Tenant> tenant, TenantId id, ChangeBuffer& changes)
    : tenant_(std::move(tenant)), id_(id), changes_(changes) {
  cache::Cache& cache = tenant_->cache();
  cache.SetBackup(this);
  base::SpinGuard guard(lock_);
  // A flush that changes this from now on tells OnFlush afterwards. One that has been replaced may
  // have fallen due, but there was no copy yet.
  pending_flush_ = cache.pending_flush().value_or(cache::kNever);
}

void TenantFeed::Retire() {
  retired_ = true;
  tenant_->cache().SetBackup(nullptr);
}

void TenantFeed::Stir() {
  if (!stirred_.load(std::memory_order_relaxed)) stirred_ = true;
}

void TenantFeed::Tell(std::vector<cache::Locator>& list, cache::Key key) {
  if (list.size() < room_for_news_) {
    list.push_back(cache::LocatorOf(key));
  } else {
    news_.overflowed = true;
    if (&list == &news_.inserted) full_ = true;
  }
}

void TenantFeed::OnInsert(cache::Caller caller, cache::Key key) {
  OnMiss(caller, key);
  // The record's stamp then shows that an earlier copy has expired, whatever the wall clock says.
  Stir();
  if (full_) return;
  base::SpinGuard guard(lock_);
  Tell(news_.inserted, key);
}

void TenantFeed::OnMiss(cache::Caller caller, cache::Key key) {
  if (orphans_) changes_.Add(caller.lane, JournalHash(id_, key.text));
}

void TenantFeed::OnRewrite(cache::Caller caller, cache::Key key) {
  changes_.Add(caller.lane, JournalHash(id_, key.text));
  --saved_;
  base::SpinGuard guard(lock_);
  Tell(news_.rewritten, key);
}

bool TenantFeed::OnTouch(cache::Key key, uint64_t cas, cache::Tick expiry) {
  const uint64_t hash = ValueHash(JournalHash(id_, key.text), cas);
  base::SpinGuard guard(lock_);
  if (touches_.size() >= room_for_touches_) return false;
  touches_.push_back({hash, expiry});
  return true;
}

void TenantFeed::OnRemoval(std::string_view key, bool expired) {
  if (!expired) Void(key);
  --saved_;
}

void TenantFeed::Void(std::string_view key) {
  const uint64_t hash = JournalHash(id_, key);
  // A few lanes, since each that is used takes a chunk.
  changes_.Add(hash % 4, hash);
}

void TenantFeed::OnFlush(cache::Caller caller, cache::Tick at) {
  base::SpinGuard guard(lock_);
  // A flush that has fallen due is not undone by the one that replaces it.
  emptied_ |= at <= caller.now || pending_flush_ <= caller.now;
  pending_flush_ = at <= caller.now ? cache::kNever : at;
  if (at <= caller.now) saved_ = unpublished_ = 0;
  stirred_ = true;
}

TenantFeed::News TenantFeed::TakeNews(size_t room) {
  base::SpinGuard guard(lock_);
  room_for_news_ = room;
  if (full_) full_ = false;
  return std::exchange(news_, {});
}

std::vector<TenantFeed::TickTouch> TenantFeed::TakeTouches(size_t room) {
  base::SpinGuard guard(lock_);
  room_for_touches_ = room;
  return std::exchange(touches_, {});
}

TenantEvent TenantFeed::TakeEvent(const Timeline& timeline) {
  base::SpinGuard guard(lock_);
  return {id_, std::exchange(emptied_, false), timeline.FromTick(pending_flush_)};
}

TenantEvent TenantFeed::PeekEvent(const Timeline& timeline) {
  base::SpinGuard guard(lock_);
  return {id_, emptied_, timeline.FromTick(pending_flush_)};
}

void TenantFeed::CountSaved(int64_t items, bool published) {
  saved_ += items;
  if (!published) unpublished_ += items;
}

uint64_t TenantFeed::kept_items() const { return std::max<int64_t>(saved_ - unpublished_, 0); }

}  // namespace slabcached::snapshot
