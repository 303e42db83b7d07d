#include "snapshot/contract/store_contract.h"
#include "sqlite_store.h"

namespace example {
namespace {

using slabcached::snapshot::StoreContract;
using slabcached::snapshot::StoreOptions;
using slabcached::snapshot::StoreUnderTest;

StoreOptions OptionsIn(const std::string& scratch) {
  return {{"sqlite_file", scratch + "/cache.db"}};
}

INSTANTIATE_TEST_SUITE_P(Sqlite, StoreContract,
                         testing::Values(StoreUnderTest{SqliteStoreType(), OptionsIn}));

}  // namespace
}  // namespace example
