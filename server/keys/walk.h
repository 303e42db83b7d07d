// Goes through a cache on a quarter of one core, and locks a bucket at a time.

#ifndef SLABCACHED_SERVER_KEYS_WALK_H_
#define SLABCACHED_SERVER_KEYS_WALK_H_

#include <chrono>
#include <cstdint>
#include <memory>

#include "cache/cache.h"

namespace slabcached::keys {

// Keys come in the order of their hashes, so any start of a walk is a random sample of them. For
// one thread. The cache must outlive it.
class Walk {
 public:
  explicit Walk(cache::Cache& cache);

  // Visits the items of the next few buckets, as a Cursor does, and returns whether it got to any.
  // It first rests, for the time that the steps before and the caller's work on them have taken.
  bool Step(cache::ItemVisitor visit);

  uint64_t buckets_done() const { return done_; }
  // From 0 to 1, which it is only at the end.
  double share() const;

 private:
  cache::Cache& cache_;
  const std::unique_ptr<cache::Cursor> cursor_;
  const uint64_t buckets_;
  uint64_t done_ = 0;
  bool ended_ = false;
  std::chrono::nanoseconds rested_at_;  // In the thread's CPU time.
};

}  // namespace slabcached::keys

#endif  // SLABCACHED_SERVER_KEYS_WALK_H_
