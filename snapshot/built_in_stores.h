// The stores that come with slabcached.

#ifndef SLABCACHED_SNAPSHOT_BUILT_IN_STORES_H_
#define SLABCACHED_SNAPSHOT_BUILT_IN_STORES_H_

#include "snapshot/store_registry.h"

namespace slabcached::snapshot {

// "rocksdb" and "file". In a build without RocksDB, the first fails its check.
StoreRegistry BuiltInStores();

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_BUILT_IN_STORES_H_
