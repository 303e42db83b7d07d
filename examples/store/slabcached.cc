// slabcached, with the SQLite store beside the built-in ones.

#include "server/program.h"
#include "snapshot/built_in_stores.h"
#include "sqlite_store.h"

int main(int argc, char** argv) {
  const auto stores = slabcached::snapshot::BuiltInStores().With(example::SqliteStoreType());
  return slabcached::server::Main(argc, argv, stores);
}
