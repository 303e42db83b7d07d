// Lists, checks and copies snapshots that no server is using. A source is a snapshot folder of
// any store, or a single snapshot file; it is never changed.

#ifndef SLABCACHED_SNAPSHOT_OFFLINE_H_
#define SLABCACHED_SNAPSHOT_OFFLINE_H_

#include <chrono>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "base/clock.h"
#include "snapshot/report.h"
#include "snapshot/settings.h"
#include "snapshot/store_registry.h"

namespace slabcached::snapshot {

struct TenantListing {
  std::string name;
  uint64_t saved_items = 0;
  uint64_t bytes = 0;
  uint64_t held_bytes = 0;
  bool clean_stop = false;
  // Flushed since its last item was copied.
  bool emptied = false;
  // What max_age is compared with.
  std::chrono::milliseconds downtime{};
  std::optional<std::chrono::milliseconds> flush_in{};
  // Only if the blocks were read. `restored` counts the items that are still good.
  ItemCounts items{};
};

struct Listing {
  uint32_t format_version = 0;
  StoreKind store = StoreKind::kFile;
  std::chrono::milliseconds age{};
  uint64_t journal_bytes = 0;
  uint64_t changed_keys = 0;
  std::vector<TenantListing> tenants{};
  // One line for each damaged block that was met.
  std::vector<std::string> damage{};
  // Also where `store` is kOtherStore.
  std::string store_name{};
};

struct CopyOptions {
  // Empty means all.
  std::vector<std::string> tenants{};
  // Lets Export replace a snapshot file, and Import replace tenants that the folder has.
  bool replace = false;
  // The store of Import's folder, as in Settings.
  std::optional<StoreKind> store{};
  std::string store_name{};
  StoreOptions store_options{};
  // For Import: by a tenant's name in the source, the name that it gets.
  std::map<std::string, std::string> renames{};
};

class OfflineTools {
 public:
  // `source_options` are for the store of a source. The clock must outlive the tools.
  OfflineTools(StoreRegistry stores, StoreOptions source_options, const base::Clock& clock)
      : stores_(std::move(stores)), source_options_(std::move(source_options)), clock_(clock) {}

  // Reads the manifest and the journal.
  absl::StatusOr<Listing> Inspect(const std::string& source) const;
  // Reads every block too.
  absl::StatusOr<Listing> Verify(const std::string& source) const;

  // Both copy the items that are still good, skip damaged blocks, and list what they copied. On an
  // error the target is as it was.
  absl::StatusOr<Listing> Export(const std::string& source, const std::string& file,
                                 const CopyOptions& options) const;
  // The folder's other tenants stay.
  absl::StatusOr<Listing> Import(const std::string& source, const std::string& folder,
                                 const CopyOptions& options) const;

 private:
  const StoreRegistry stores_;
  const StoreOptions source_options_;
  const base::Clock& clock_;
};

// The same, with BuiltInStores().
absl::StatusOr<Listing> Inspect(const std::string& source, const base::Clock& clock);
absl::StatusOr<Listing> Verify(const std::string& source, const base::Clock& clock);
absl::StatusOr<Listing> Export(const std::string& source, const std::string& file,
                               const CopyOptions& options, const base::Clock& clock);
absl::StatusOr<Listing> Import(const std::string& source, const std::string& folder,
                               const CopyOptions& options, const base::Clock& clock);

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_OFFLINE_H_
