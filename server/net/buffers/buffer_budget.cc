#include "server/net/buffers/buffer_budget.h"

#include <utility>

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
  SetIntake(0);
  EndOverdraft();
}

bool BufferLease::TryOverdraft() {
  if (overdraft_) return true;
  overdraft_ = account_->heir == this || !account_->overdrawn.exchange(true);
  if (overdraft_) account_->overdrawn_since = std::chrono::steady_clock::now();
  return overdraft_;
}

bool BufferLease::FitsWidened(uint64_t intake, std::chrono::steady_clock::time_point now) const {
  constexpr std::chrono::milliseconds kDoubling{200};
  if (!account_->overdrawn) return false;
  const int64_t doublings = (now - account_->overdrawn_since.load()) / kDoubling;
  return intake >> std::clamp<int64_t>(doublings, 0, 63) < budget_.limits_.intake;
}

void BufferLease::AwaitOverdraft(std::function<void()> wake) {
  if (std::exchange(in_line_, true)) return;
  base::MutexLock lock(account_->line_mutex);
  place_ = account_->line.insert(account_->line.end(), {this, std::move(wake)});
}

void BufferLease::LeaveLine() {
  BufferBudget::Account& account = *account_;
  base::MutexLock lock(account.line_mutex);
  if (std::exchange(in_line_, false)) account.line.erase(place_);
  if (!std::exchange(overdraft_, false) && account.heir != this) return;
  if (account.line.empty()) {
    account.heir = nullptr;
    account.overdrawn = false;
  } else {
    account.heir = account.line.front().lease;
    account.overdrawn_since = std::chrono::steady_clock::now();
    account.line.front().wake();
  }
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
