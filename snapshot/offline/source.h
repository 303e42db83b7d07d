// A snapshot that the offline tools read: a folder of any store, or a single file.

#ifndef SLABCACHED_SNAPSHOT_OFFLINE_SOURCE_H_
#define SLABCACHED_SNAPSHOT_OFFLINE_SOURCE_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "snapshot/format/snapshot_reader.h"
#include "snapshot/offline.h"
#include "snapshot/stores/folder.h"

namespace slabcached::snapshot {

class Source {
 public:
  // Once, and before the rest.
  absl::Status Open(const std::string& path, const StoreRegistry& stores,
                    const StoreOptions& options, Time wall);

  SnapshotReader& reader() { return *reader_; }
  // After a crash the manifest does not cover every CAS value that was given out.
  uint64_t cas_limit() const { return folder_ ? folder_->recorded_cas_limit().value_or(0) : 0; }
  // With no tenant yet.
  Listing NewListing() const;

 private:
  absl::Status OpenFolder(const std::string& path, const StoreRegistry& stores,
                          const StoreOptions& options);
  absl::Status OpenFile(const std::string& path, const StoreOptions& options);

  std::optional<Folder> folder_;
  std::unique_ptr<Store> file_;
  std::optional<SnapshotReader> reader_;
};

// Adds the tenant to the listing.
TenantListing& List(const SnapshotReader& reader, const TenantEntry& entry, Listing& listing);
// Lists the tenant, and visits its good items.
absl::Status Scan(SnapshotReader& reader, const TenantEntry& entry, Listing& listing,
                  absl::FunctionRef<absl::Status(const SavedItem&)> visit);

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_OFFLINE_SOURCE_H_
