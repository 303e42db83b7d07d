// slabctl, with the SQLite store beside the built-in ones.

#include "server/ctl/program.h"
#include "snapshot/built_in_stores.h"
#include "sqlite_store.h"

int main(int argc, char** argv) {
  const auto stores = slabcached::snapshot::BuiltInStores().With(example::SqliteStoreType());
  return slabcached::ctl::Main(argc, argv, stores);
}
