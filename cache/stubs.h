// What the owner of a FlashStore does with a cache's stubs; see cache/flash_store.h.

#ifndef SLABCACHED_CACHE_STUBS_H_
#define SLABCACHED_CACHE_STUBS_H_

#include <cstdint>
#include <optional>

#include "cache/cache.h"
#include "cache/flash_store.h"

namespace slabcached::cache {

// Safe from any thread. The cache must outlive it, and has one at most.
class Stubs {
 public:
  // A stub as it was found. The methods that take one do nothing if it has changed since.
  struct Found {
    Stub stub;
    uint64_t sequence = 0;
    uint64_t cas = 0;
    int uses = 0;  // Since it was spilled or moved; 2 stands for more.
  };

  // From now on the cache spills to `store`. Destroy this only once nothing else uses the cache.
  Stubs(Cache& cache, FlashStore& store);
  Stubs(const Stubs&) = delete;
  Stubs& operator=(const Stubs&) = delete;
  ~Stubs();

  // Nothing unless the key's item is a live stub. It counts for nothing.
  std::optional<Found> Find(Caller caller, Key key) const;
  // The value is gone, so the item counts as evicted.
  bool Drop(Caller caller, Key key, const Found& found);
  // The value has been written again, elsewhere. Unless it `stays_used`, it counts as unused.
  bool Move(Caller caller, Key key, const Found& found, uint64_t place, bool stays_used);
  // Puts the value back in memory. Unless it is `needed`, only if room is easily made.
  bool BringBack(Caller caller, Key key, const FetchedValue& fetched, bool needed);

 private:
  Cache& cache_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_STUBS_H_
