#include "snapshot/built_in_stores.h"

#include "snapshot/stores/file_store.h"
#include "snapshot/stores/rocksdb_store.h"

namespace slabcached::snapshot {

StoreRegistry BuiltInStores() {
  const StoreType rocksdb{
      .name = std::string(StoreKindName(StoreKind::kRocksDb)),
      .check = [](const StoreOptions&) { return CheckRocksDbIsBuiltIn(); },
      .open = [](const StoreRequest& request) { return OpenRocksDbStore(request.folder); }};
  const StoreType file{.name = std::string(StoreKindName(StoreKind::kFile)),
                       .open = [](const StoreRequest& request) {
                         return OpenFileStore(request.folder + "/" + kFileStoreName);
                       }};
  return StoreRegistry(rocksdb).With(file);
}

}  // namespace slabcached::snapshot
