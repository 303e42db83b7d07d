// Ways to follow what a cache does. Observers are called on the thread that does it, under a lock:
// they must be quick, and must not call the cache.

#ifndef SLABCACHED_CACHE_OBSERVERS_H_
#define SLABCACHED_CACHE_OBSERVERS_H_

#include <string_view>

#include "cache/item_view.h"
#include "cache/types.h"

namespace slabcached::cache {

// Hears of everything that makes an earlier copy of the cache out of date.
class ChangeObserver {
 public:
  virtual ~ChangeObserver() = default;
  // A command changed this key's item, or would have if there had been one. It is called under the
  // lock that a Cursor takes, so a cursor that starts later sees the change.
  virtual void OnChange(Caller caller, std::string_view key) = 0;
  // A flush was asked for at the tick `at`, replacing any pending one. Called again, with
  // at <= caller.now, just after a delayed flush has happened.
  virtual void OnFlush(Caller caller, Tick at) = 0;
};

class EvictionObserver {
 public:
  virtual ~EvictionObserver() = default;
  virtual void OnEviction(Tick now, std::string_view key, const ItemInfo& info) = 0;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_OBSERVERS_H_
