#ifndef SLABCACHED_FLASH_TIER_ADMISSION_H_
#define SLABCACHED_FLASH_TIER_ADMISSION_H_

#include <atomic>
#include <chrono>
#include <cstdint>
#include <span>

#include "cache/flash_store.h"
#include "flash/log/share.h"

namespace slabcached::flash {

// Shares the bytes that may be written each second equally among the tenants that want them. What
// they leave is spare, for any. Safe from any thread, and takes no lock; Refill is for one.
class WriteBudget {
 public:
  // 0 is no limit.
  void SetRate(uint64_t bytes_per_second);

  // A tenant that is short keeps its credit for values that are `likely` to be read.
  bool Allows(Share& share, bool likely) const;
  // It may run into debt.
  void Spend(Share& share, uint64_t bytes);
  // Returns how many of the tenants have lately wanted to write.
  size_t Refill(std::span<Share* const> shares, std::chrono::nanoseconds elapsed);

 private:
  std::atomic<int64_t> rate_{0};
  std::atomic<int64_t> spare_{0};
  std::atomic<int64_t> most_credit_{0};
};

// Nothing speaks for it: it has not been read since its client stored it after a miss.
inline bool IsDoubtful(const cache::SpillOffer& offer) { return offer.replaceable && !offer.read; }

// The chance with which to admit a doubtful value in the place of others. It is as high as such
// values have been read, and as the value is small beside `typical_size`. One that is refused is no
// longer doubtful once it has been missed again.
double ChanceOfAdmission(const Share& share, double size, double typical_size);

}  // namespace slabcached::flash

#endif  // SLABCACHED_FLASH_TIER_ADMISSION_H_
