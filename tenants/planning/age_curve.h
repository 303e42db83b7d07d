#ifndef SLABCACHED_TENANTS_PLANNING_AGE_CURVE_H_
#define SLABCACHED_TENANTS_PLANNING_AGE_CURVE_H_

#include <cstddef>
#include <span>
#include <vector>

#include "cache/policy/ages.h"
#include "tenants/planning/age_history.h"

namespace slabcached::tenants {

// Hits for a unit of Rent.
using Yield = double;

// The keys of one queue over a range of ages.
struct AgeRange {
  cache::Age from = 0;
  cache::Age to = 0;
  Bytes bytes = 0;
  double samples = 0;
  double hits = 0;
  double hit_samples = 0;
  Rent rent = 0;
  cache::Age watched = 0;

  AgeRange& operator+=(const AgeRange& other);
  // What keeping them yields at the least, and at the most, given how few samples there are.
  Yield Least() const;
  Yield Most(Bytes item_size) const;
};

// What each horizon would cost and win for one queue.
class AgeCurve {
 public:
  // `records` are of one queue, in order. One step ends at `split`.
  AgeCurve(std::span<const AgeRecord> records, cache::Age split);

  // From the youngest. Ages at which nothing was seen have none.
  const std::vector<AgeRange>& steps() const { return steps_; }
  // How many steps end by `split`.
  size_t split() const { return split_; }

  // A step that lies partly within counts in proportion.
  AgeRange Between(cache::Age from, cache::Age to) const;
  // The horizon below `from` that needs `bytes` less.
  cache::Age Without(Bytes bytes, cache::Age from) const;
  // The age by which this share of the hits between `from` and `to` have come, or 0 if none did.
  cache::Age HitsEnd(double share, cache::Age from, cache::Age to) const;
  // The mean age of the keys within a horizon.
  cache::Age MeanAge(cache::Age horizon) const;

 private:
  std::vector<AgeRange> steps_;
  size_t split_ = 0;
};

}  // namespace slabcached::tenants

#endif  // SLABCACHED_TENANTS_PLANNING_AGE_CURVE_H_
