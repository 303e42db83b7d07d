// A snapshot store in an SQLite database, which may be anywhere:
//
//   [snapshot]
//   path = "snapshots"
//   store = "sqlite"
//   sqlite_file = "/mnt/cache/cache.db"
//   sqlite_cache = "2MiB"  # SQLite's page cache; optional
//
// SQLite takes no blob over 10^9 bytes, so a value of that size fails the save.

#ifndef EXAMPLE_SQLITE_STORE_H_
#define EXAMPLE_SQLITE_STORE_H_

#include "snapshot/store_registry.h"

namespace example {

slabcached::snapshot::StoreType SqliteStoreType();

}  // namespace example

#endif  // EXAMPLE_SQLITE_STORE_H_
