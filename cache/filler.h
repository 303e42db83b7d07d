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

  // From now on it also lists this many changed keys, in 9 to 18 bytes each. Until more than that
  // have changed, it refuses no copy wrongly.
  void ListUpTo(size_t keys);

  // Like Cache::Prefetch, for Put.
  void Prefetch(std::span<const Key> keys) const;
  // Like Cache::Restore. kExists also if the rule keeps the copy out.
  Outcome Put(Caller caller, Key key, const FillRequest& request);
  // Whether the key has no item, and the rule would let a copy in.
  bool Wants(Caller caller, Key key) const;
  // Keeps the key's copies out, as if it had changed.
  void Refuse(Key key);
  // For a key that has changed at the source: removes its item, which does not count as a change.
  void Withdraw(Caller caller, Key key);
  // The same, unless the key is listed as having been given a value here.
  void WithdrawIfCopy(Caller caller, Key key);
  // If so, it takes nothing more.
  bool flushed() const;

 private:
  void Remove(Caller caller, Key key, bool only_copy);

  Cache& cache_;
  const std::unique_ptr<FillGate> gate_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_FILLER_H_
