// How a copy of a cache is kept elsewhere, item by item.
//
// Whoever copies an item marks it as *saved*, with ItemView::MarkSaved. The cache takes the mark
// away, and tells its Backup, as soon as the item changes or leaves. So the backup hears once of
// each copy that goes out of date, and nothing of further writes to an item that is not saved.

#ifndef SLABCACHED_CACHE_BACKUP_H_
#define SLABCACHED_CACHE_BACKUP_H_

#include <cstdint>
#include <string_view>

#include "cache/types.h"

namespace slabcached::cache {

// Finds an item again, with Cache::Visit, in four bytes. A few keys may share one.
using Locator = uint32_t;
inline Locator LocatorOf(Key key) { return static_cast<Locator>(key.hash); }

// Called like an observer, under the key's lock: it must be quick, and must not call the cache.
// Items that a flush has taken are not told of one by one.
class Backup {
 public:
  virtual ~Backup() = default;

  // A key that had no item has one now.
  virtual void OnInsert(Caller caller, Key key) = 0;
  // A command would have changed this key's item, if there had been one.
  virtual void OnMiss(Caller caller, Key key) = 0;
  // A saved item has changed.
  virtual void OnRewrite(Caller caller, Key key) = 0;
  // A saved item has a new expiry. No other value of the key has had this CAS value. Returns
  // whether the item stays saved; if not, OnRewrite follows.
  virtual bool OnTouch(Key key, uint64_t cas, Tick expiry) = 0;
  // A saved item was deleted or evicted, or has expired.
  virtual void OnRemoval(std::string_view key, bool expired) = 0;
  // As in ChangeObserver.
  virtual void OnFlush(Caller caller, Tick at) = 0;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_BACKUP_H_
