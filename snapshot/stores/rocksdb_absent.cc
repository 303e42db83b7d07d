#include "snapshot/stores/rocksdb_store.h"

namespace slabcached::snapshot {

absl::Status CheckRocksDbIsBuiltIn() {
  return absl::FailedPreconditionError(
      "this program was built without RocksDB, so the only built-in snapshot store is \"file\"");
}

absl::StatusOr<std::unique_ptr<Store>> OpenRocksDbStore(const std::string&) {
  return CheckRocksDbIsBuiltIn();
}

}  // namespace slabcached::snapshot
