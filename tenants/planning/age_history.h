#ifndef SLABCACHED_TENANTS_PLANNING_AGE_HISTORY_H_
#define SLABCACHED_TENANTS_PLANNING_AGE_HISTORY_H_

#include <span>
#include <vector>

#include "cache/policy/ages.h"

namespace slabcached::tenants {

// Bytes of the pool, and bytes held for an Age: what keeping something costs.
using Bytes = double;
using Rent = double;

// What is known of the keys of one queue at one band of ages.
struct AgeRecord {
  cache::AgeCount count{};  // Its hits are all recent ones; the rest is as it is now.
  // Over the same recent time as the hits: the Rent of the keys that were of this age, and the Age
  // for which samples of them were watched.
  float rent = 0;
  float watched = 0;
};

// Adds up one tenant's counts of ages. They fade as the pool is written, so they are as sure at a
// thousand requests a second as at a million. It has nothing to do with which classes have pages.
class AgeHistory {
 public:
  // `counts` are in order, and `elapsed` has passed since the last.
  void Add(std::span<const cache::AgeCount> counts, cache::Age elapsed, cache::Age lru_horizon);

  // In order.
  const std::vector<AgeRecord>& records() const { return records_; }

 private:
  std::vector<AgeRecord> records_;
};

}  // namespace slabcached::tenants

#endif  // SLABCACHED_TENANTS_PLANNING_AGE_HISTORY_H_
