// The tools that only read.

#include "snapshot/built_in_stores.h"
#include "snapshot/errors.h"
#include "snapshot/offline.h"
#include "snapshot/offline/source.h"

namespace slabcached::snapshot {

absl::StatusOr<Listing> OfflineTools::Inspect(const std::string& source) const {
  Source from;
  SLAB_RETURN_IF_ERROR(from.Open(source, stores_, source_options_, WallTime(clock_)));
  Listing listing = from.NewListing();
  for (const TenantEntry& entry : from.reader().manifest().tenants) {
    List(from.reader(), entry, listing);
  }
  return listing;
}

absl::StatusOr<Listing> OfflineTools::Verify(const std::string& source) const {
  Source from;
  SLAB_RETURN_IF_ERROR(from.Open(source, stores_, source_options_, WallTime(clock_)));
  Listing listing = from.NewListing();
  for (const TenantEntry& entry : from.reader().manifest().tenants) {
    SLAB_RETURN_IF_ERROR(
        Scan(from.reader(), entry, listing, [](const SavedItem&) { return absl::OkStatus(); }));
  }
  return listing;
}

absl::StatusOr<Listing> Inspect(const std::string& source, const base::Clock& clock) {
  return OfflineTools(BuiltInStores(), {}, clock).Inspect(source);
}

absl::StatusOr<Listing> Verify(const std::string& source, const base::Clock& clock) {
  return OfflineTools(BuiltInStores(), {}, clock).Verify(source);
}

}  // namespace slabcached::snapshot
