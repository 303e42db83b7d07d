// Lists, checks and copies snapshots that no server is using. A source is a snapshot folder of
// either store, or a single snapshot file; it is never changed.

#ifndef SLABCACHED_SNAPSHOT_OFFLINE_H_
#define SLABCACHED_SNAPSHOT_OFFLINE_H_

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "base/clock.h"
#include "snapshot/report.h"
#include "snapshot/settings.h"

namespace slabcached::snapshot {

struct TenantListing {
  std::string name;
  uint64_t saved_items = 0;
  uint64_t bytes = 0;
  uint64_t held_bytes = 0;
  bool clean_stop = false;
  // Flushed, or removed, since the save.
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
};

// Reads the manifest and the journal.
absl::StatusOr<Listing> Inspect(const std::string& source, const base::Clock& clock);
// Reads every block too.
absl::StatusOr<Listing> Verify(const std::string& source, const base::Clock& clock);

struct CopyOptions {
  // Empty means all.
  std::vector<std::string> tenants{};
  // Lets Export replace a snapshot file, and Import replace tenants that the folder has.
  bool replace = false;
  // For a folder that Import makes.
  std::optional<StoreKind> store{};
};

// Both copy the items that are still good, skip damaged blocks, and list what they copied. On an
// error the target is as it was.
absl::StatusOr<Listing> Export(const std::string& source, const std::string& file,
                               const CopyOptions& options, const base::Clock& clock);
// The folder's other tenants stay.
absl::StatusOr<Listing> Import(const std::string& source, const std::string& folder,
                               const CopyOptions& options, const base::Clock& clock);

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_OFFLINE_H_
