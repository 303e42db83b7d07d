// The one way to put older copies of items into a cache that is taking writes.
//
// THE RULE. A copy goes in only if no command has written, touched, deleted or flushed its key
// since the Filler was made, whether or not the command found an item, and whatever has become of
// the item since. So make the Filler no later than the copies' source stops being current.

#ifndef SLABCACHED_CACHE_FILLER_H_
#define SLABCACHED_CACHE_FILLER_H_

#include <cstddef>
#include <memory>
#include <span>

#include "cache/cache.h"

namespace slabcached::cache {

class FillGate;

// Safe from any thread. The cache must outlive it, and may have several.
class Filler {
 public:
  // It remembers changed keys in about `bytes`. With two for each key that changes, it wrongly
  // refuses about one copy in two hundred; with fewer, more. It never wrongly takes one.
  Filler(Cache& cache, size_t bytes);
  Filler(const Filler&) = delete;
  Filler& operator=(const Filler&) = delete;
  ~Filler();

  // Like Cache::Prefetch, for Put.
  void Prefetch(std::span<const Key> keys) const;
  // Like Cache::Restore. kExists also if the rule keeps the copy out.
  Outcome Put(Caller caller, Key key, const FillRequest& request);
  // If so, it takes nothing more.
  bool flushed() const;

 private:
  Cache& cache_;
  const std::unique_ptr<FillGate> gate_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_FILLER_H_
