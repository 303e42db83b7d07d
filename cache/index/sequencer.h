#ifndef SLABCACHED_CACHE_INDEX_SEQUENCER_H_
#define SLABCACHED_CACHE_INDEX_SEQUENCER_H_

#include <atomic>
#include <cstdint>
#include <optional>

#include "base/mutex.h"
#include "cache/backup.h"
#include "cache/index/hash_table.h"
#include "cache/memory/item.h"
#include "cache/observers.h"
#include "cache/types.h"

namespace slabcached::cache {

// Numbers a cache's writes, and orders flushes among them: a flush is the number below which items
// are dead. Numbers are unique, and rise for any one key. Each stripe draws a block of them at a
// time, so that writers seldom touch the shared counter. Safe from any thread.
class Sequencer {
 public:
  // A write draws its number before it looks at the old item. Otherwise an append could carry a
  // value across a flush.
  uint64_t Next(Stripe& stripe) ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock) {
    if (stripe.next_sequence % kBlock == 0 || stripe.next_sequence < floor_.load()) {
      // Under the lock, or a block from above a flush could be drawn before the flush shows.
      base::SpinGuard guard(lock_);
      stripe.next_sequence = ceiling_.fetch_add(kBlock);
    }
    return stripe.next_sequence++;
  }

  uint64_t ceiling() const { return ceiling_.load(); }
  void RaiseFloor(uint64_t floor);
  // Whether a saved item can keep this as its number.
  bool IsPastAndLive(uint64_t sequence) const {
    return sequence >= flushed_below_.load() && sequence < ceiling();
  }

  bool IsFlushed(const Item& item) const { return item.sequence() < flushed_below_.load(); }
  bool IsDead(const Item& item, Tick now) const { return item.expiry() <= now || IsFlushed(item); }
  // Changes with each flush that finds something new to flush.
  uint64_t flushed_below() const { return flushed_below_.load(); }

  void Flush(Caller caller, Tick at);
  // Carries out a delayed flush that is due. Every command starts with it, under no lock.
  void Settle(Caller caller) {
    if (caller.now >= flush_at_.load()) FlushIfDue(caller);
  }
  std::optional<Tick> pending_flush() const;

  void SetObserver(ChangeObserver* observer);
  void SetBackup(Backup* backup);

 private:
  static constexpr uint64_t kBlock = 64;

  void FlushIfDue(Caller caller);
  void FlushLocked(Caller caller, Tick at) ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock_);

  std::atomic<uint64_t> flushed_below_{1};
  std::atomic<uint64_t> floor_{0};
  std::atomic<Tick> flush_at_{kNever};
  alignas(64) std::atomic<uint64_t> ceiling_{kBlock};
  base::SpinLock lock_;
  ChangeObserver* observer_ ABSL_GUARDED_BY(lock_) = nullptr;
  Backup* backup_ ABSL_GUARDED_BY(lock_) = nullptr;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_INDEX_SEQUENCER_H_
