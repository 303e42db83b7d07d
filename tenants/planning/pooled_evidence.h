#ifndef SLABCACHED_TENANTS_PLANNING_POOLED_EVIDENCE_H_
#define SLABCACHED_TENANTS_PLANNING_POOLED_EVIDENCE_H_

#include <array>
#include <span>
#include <vector>

#include "cache/policy/ages.h"
#include "cache/types.h"
#include "tenants/planning/age_history.h"

namespace slabcached::tenants {

using ItemSizes = std::array<float, cache::kClassIds>;

// One tenant's records, with each queue summed over its classes. Values of one kind often spread
// over many classes, each with few samples, and how large a value is seldom says when it is wanted.
class PooledEvidence {
 public:
  PooledEvidence(std::span<const AgeRecord> records, const ItemSizes& item_sizes);

  // `own` are of one queue of one class. Unless they contradict the tenant's, returns those
  // instead, as if for items of this size, with the class's own keys.
  std::vector<AgeRecord> Widen(std::span<const AgeRecord> own) const;

 private:
  bool Contradicts(std::span<const AgeRecord> own) const;

  const ItemSizes& item_sizes_;
  // By queue, in the order of their bands. Their Rent is that of items of one byte.
  std::array<std::vector<AgeRecord>, cache::kQueues> sums_;
};

}  // namespace slabcached::tenants

#endif  // SLABCACHED_TENANTS_PLANNING_POOLED_EVIDENCE_H_
