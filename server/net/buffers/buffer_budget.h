// Counts the memory that connections hold between turns, for each tenant and overall.
//
// A tenant is out of room at its own limit, or when the total is at its limit and the tenant has an
// equal share of it or more. Half-received values could then wait for each other for ever, so one
// connection of each tenant may overdraw until its request is complete. The others wait in line.
//
// Large values join that line sooner, once those that are arriving fill the tenant's intake. Taking
// them in turn needs far less memory, and between fast clients no more time.

#ifndef SLABCACHED_SERVER_NET_BUFFERS_BUFFER_BUDGET_H_
#define SLABCACHED_SERVER_NET_BUFFERS_BUFFER_BUDGET_H_

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <list>
#include <map>
#include <string>
#include <string_view>
#include <utility>

#include "absl/base/thread_annotations.h"
#include "base/mutex.h"
#include "server/net/interface/options.h"
#include "server/net/interface/stats.h"

namespace slabcached::net {

class BufferLease;

// Safe from any thread.
class BufferBudget {
 public:
  explicit BufferBudget(BufferLimits limits) : limits_(limits) {}

  BufferStats stats() const { return total_.Read(limits_.total); }
  BufferStats stats(std::string_view tenant) const;

 private:
  friend class BufferLease;

  struct Waiter {
    const BufferLease* lease;
    std::function<void()> wake;
  };

  struct Account {
    std::string_view tenant;
    std::atomic<uint64_t> bytes{0};
    std::atomic<uint64_t> intake{0};  // Part of `bytes`.
    std::atomic<uint64_t> waits{0};
    std::atomic<uint64_t> closed{0};
    std::atomic<bool> overdrawn{false};
    std::atomic<uint32_t> defaults{0};  // Overdrafts in a row that ended in a stall.
    // While `overdrawn` stays set, the overdraft passes along the line.
    std::atomic<const BufferLease*> heir{nullptr};
    std::atomic<std::chrono::steady_clock::time_point> overdrawn_since{};
    base::Mutex line_mutex;
    std::list<Waiter> line ABSL_GUARDED_BY(line_mutex);

    BufferStats Read(uint64_t limit) const { return {bytes, limit, waits, closed}; }
  };

  Account& Find(std::string_view tenant);

  const BufferLimits limits_;
  Account total_;
  std::atomic<uint32_t> holders_{0};  // Tenants that hold anything.
  mutable base::Mutex mutex_;
  std::map<std::string, Account, std::less<>> accounts_ ABSL_GUARDED_BY(mutex_);
};

// One connection's part of a budget, given back on destruction. For one thread at a time.
class BufferLease {
 public:
  BufferLease(BufferBudget& budget, std::string_view tenant)
      : BufferLease(budget, budget.Find(tenant)) {}
  BufferLease(const BufferLease&) = delete;
  BufferLease& operator=(const BufferLease&) = delete;
  ~BufferLease() { Release(); }

  // An empty lease on the same tenant's room.
  BufferLease Sibling() const { return {budget_, *account_}; }

  size_t bytes() const { return bytes_; }
  // Records what the connection holds now. It never refuses: ask before taking more.
  void Resize(size_t bytes);
  // Records how much of that is a large value that is still arriving.
  void SetIntake(size_t bytes) {
    if (bytes != intake_) account_->intake += bytes - std::exchange(intake_, bytes);
  }
  void MoveTo(std::string_view tenant);
  void Release();

  bool HasRoom(size_t more = 0) const { return Fits(more, 0); }
  // Whether the tenant would stay in the first half of its room with `more` bytes. What is only
  // convenient comes from that half, and the other is left for requests that need it.
  bool HasSpare(size_t more = 0) const { return Fits(more, 1); }

  // The intake widens while one connection keeps the overdraft, so a slow client holds up nobody.
  bool HasIntakeRoom(std::chrono::steady_clock::time_point now, size_t more = 0) const {
    const uint64_t held = account_->intake.load(std::memory_order_relaxed) + more;
    return held < budget_.limits_.intake || FitsWidened(held, now);
  }

  // Whether the tenant holds twice its limit, and no overdraft explains it.
  bool IsFarOver() const {
    return account_->bytes / 2 >= budget_.limits_.per_tenant && !account_->overdrawn;
  }

  // Whether this connection may go on beyond the limit, until RepayOverdraft or Release.
  bool TryOverdraft();
  bool has_overdraft() const { return overdraft_; }
  // Takes a place in the line for the overdraft, and keeps it until RepayOverdraft or Release.
  // `wake` is called, on any thread and under a lock, when TryOverdraft will succeed.
  void AwaitOverdraft(std::function<void()> wake);
  // The request is complete.
  void RepayOverdraft() {
    if (overdraft_) account_->defaults = 0;
    EndOverdraft();
  }
  // Whether the last few of the tenant's connections to be let through all turned out stalled.
  bool OverdraftsKeepFailing() const { return account_->defaults >= kTellingDefaults; }

  void CountWait();
  void CountClosed();
  uint64_t tenant_closed() const { return account_->closed; }

 private:
  static constexpr uint32_t kTellingDefaults = 3;

  BufferLease(BufferBudget& budget, BufferBudget::Account& account)
      : budget_(budget), account_(&account) {}

  void EndOverdraft() {
    if (overdraft_ || in_line_) LeaveLine();
  }
  void LeaveLine();
  bool FitsWidened(uint64_t intake, std::chrono::steady_clock::time_point now) const;

  bool Fits(size_t more, int halvings) const {
    const uint64_t held = account_->bytes.load(std::memory_order_relaxed) + more;
    const uint64_t total_limit = budget_.limits_.total >> halvings;
    if (held >= budget_.limits_.per_tenant >> halvings) return false;
    return held == 0 || budget_.total_.bytes + more < total_limit ||
           held * std::max(budget_.holders_.load(), 1U) < total_limit;
  }

  BufferBudget& budget_;
  BufferBudget::Account* account_;
  size_t bytes_ = 0;
  size_t intake_ = 0;
  std::list<BufferBudget::Waiter>::iterator place_;  // If `in_line_`.
  bool overdraft_ = false;
  bool in_line_ = false;
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_BUFFERS_BUFFER_BUDGET_H_
