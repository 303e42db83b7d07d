#include "server/net/buffers/buffer_budget.h"

namespace slabcached::net {

BufferStats BufferBudget::stats(std::string_view tenant) const {
  base::MutexLock lock(mutex_);
  const auto account = accounts_.find(tenant);
  if (account == accounts_.end()) return {.limit = limits_.per_tenant};
  return account->second.Read(limits_.per_tenant);
}

BufferBudget::Account& BufferBudget::Find(std::string_view tenant) {
  base::MutexLock lock(mutex_);
  const auto [entry, added] = accounts_.try_emplace(std::string(tenant));
  if (added) entry->second.tenant = entry->first;
  return entry->second;
}

void BufferLease::Resize(size_t bytes) {
  const uint64_t change = bytes - bytes_;  // Wraps around when it shrinks, and so do the sums.
  if (change == 0) return;
  bytes_ = bytes;
  budget_.total_.bytes += change;
  const uint64_t before = account_->bytes.fetch_add(change);
  if (before == 0) ++budget_.holders_;
  if (before + change == 0) --budget_.holders_;
}

void BufferLease::MoveTo(std::string_view tenant) {
  if (tenant == account_->tenant) return;
  const size_t held = bytes_;
  Release();
  account_ = &budget_.Find(tenant);
  Resize(held);
}

void BufferLease::Release() {
  Resize(0);
  EndOverdraft();
}

bool BufferLease::TryOverdraft() {
  if (!overdraft_) overdraft_ = !account_->overdrawn.exchange(true);
  return overdraft_;
}

void BufferLease::CountWait() {
  ++account_->waits;
  ++budget_.total_.waits;
}

void BufferLease::CountClosed() {
  if (overdraft_) ++account_->defaults;
  ++account_->closed;
  ++budget_.total_.closed;
}

}  // namespace slabcached::net
