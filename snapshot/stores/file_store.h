// The store that is one file, self-contained but for its volumes. A save is written beside it and
// renamed over it.

#ifndef SLABCACHED_SNAPSHOT_STORES_FILE_STORE_H_
#define SLABCACHED_SNAPSHOT_STORES_FILE_STORE_H_

#include <memory>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "snapshot/store.h"

namespace slabcached::snapshot {

// In a snapshot folder.
inline constexpr char kFileStoreName[] = "snapshot.slab";
inline constexpr std::string_view kFileStoreMagic = "SLABSNAP";

// Changes nothing, and the file need not exist. Refuses a newer format.
absl::StatusOr<std::unique_ptr<Store>> OpenFileStore(const std::string& path);

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_STORES_FILE_STORE_H_
