// Divides so many bytes a second between writing behind and the saves that the server starts by
// itself. What one leaves goes to the other. Either may overdraw by one write, and then waits.

#ifndef SLABCACHED_SNAPSHOT_BEHIND_WRITE_BUDGET_H_
#define SLABCACHED_SNAPSHOT_BEHIND_WRITE_BUDGET_H_

#include <chrono>
#include <cstdint>

#include "base/clock.h"
#include "base/mutex.h"

namespace slabcached::snapshot {

// Safe from any thread. It starts with nothing in hand. The clock must outlive it.
class WriteBudget {
 public:
  struct Terms {
    uint64_t bytes_per_second = 0;
    // What a save gets at least. At 1, nothing is written behind.
    double save_share = 0;
  };

  explicit WriteBudget(const base::Clock& clock) : clock_(clock), filled_at_(clock.Monotonic()) {}

  void SetTerms(const Terms& terms);
  uint64_t bytes_per_second() const;

  uint64_t LeftForWritingBehind();
  void ChargeWritingBehind(uint64_t bytes);
  // Always, if there is no budget.
  bool SaveMayGoOn();
  void ChargeSave(uint64_t bytes);

 private:
  void Fill() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const base::Clock& clock_;
  mutable base::Mutex mutex_;
  Terms terms_ ABSL_GUARDED_BY(mutex_);
  std::chrono::nanoseconds filled_at_ ABSL_GUARDED_BY(mutex_);
  double for_behind_ ABSL_GUARDED_BY(mutex_) = 0;
  double for_save_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_BEHIND_WRITE_BUDGET_H_
