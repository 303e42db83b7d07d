#ifndef SLABCACHED_CACHE_HIT_CURVE_H_
#define SLABCACHED_CACHE_HIT_CURVE_H_

namespace slabcached::cache {

// A cache's estimated hit ratio at `factor` times its size.
struct CurvePoint {
  double factor = 1;
  double hit_ratio = 0;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_HIT_CURVE_H_
