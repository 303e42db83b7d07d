// What snapshots are doing and have done, as plain values.

#ifndef SLABCACHED_SNAPSHOT_REPORT_H_
#define SLABCACHED_SNAPSHOT_REPORT_H_

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "snapshot/settings.h"

namespace slabcached::snapshot {

enum class Activity : uint8_t { kIdle, kRestoring, kSaving };

constexpr std::string_view ActivityName(Activity activity) {
  if (activity == Activity::kIdle) return "idle";
  return activity == Activity::kRestoring ? "restoring" : "saving";
}

// In items. A save's total is an estimate, never below `done`.
struct Progress {
  uint64_t done = 0;
  uint64_t total = 0;
};

// What became of a snapshot's copies of items.
struct ItemCounts {
  uint64_t restored = 0;
  uint64_t expired = 0;
  uint64_t changed = 0;  // Written, deleted, evicted or flushed since they were copied.
  uint64_t no_room = 0;
  uint64_t skipped = 0;  // Their tenant has left or does not persist, or they are too old.
  uint64_t damaged = 0;
  uint64_t damaged_blocks = 0;
};

struct RestoreSummary {
  ItemCounts items;
  bool after_crash = false;
  // Why a snapshot that was there was not used; empty if it was, or if there was none.
  std::string cold_start_cause;
  std::chrono::milliseconds duration{};
};

// The snapshot that a restart would use.
struct SnapshotSummary {
  // Since its save began.
  std::chrono::milliseconds age{};
  // Of that save.
  uint64_t items = 0;
  uint64_t bytes = 0;
  uint64_t journal_bytes = 0;
  // Written behind since.
  uint64_t behind_items = 0;
  uint64_t behind_bytes = 0;

  uint64_t total_bytes() const { return bytes + journal_bytes + behind_bytes; }
};

// What has been given to the store.
struct BytesWritten {
  uint64_t behind = 0;
  uint64_t saves = 0;
  uint64_t journal = 0;
};

struct Report {
  StoreKind store = StoreKind::kRocksDb;
  std::string path;
  Activity activity = Activity::kIdle;
  Progress progress;  // Of the activity.
  std::optional<SnapshotSummary> snapshot;
  std::optional<RestoreSummary> restore;  // Once the restore has ended.

  // Counts since the process started.
  uint64_t saves = 0;
  uint64_t save_failures = 0;
  uint64_t journal_failures = 0;  // Each cost the snapshot of the time.
  // Of the last save that succeeded.
  std::chrono::milliseconds last_save_duration{};
  // Empty if the last save succeeded.
  std::string last_save_error;
  std::string last_journal_error;
  // Also where `store` is kOtherStore.
  std::string store_name{};
  // Bytes a second.
  uint64_t write_budget = 0;
  BytesWritten written{};
  // The items in memory of the tenants that persist, and about how many of them a crash would keep.
  uint64_t items = 0;
  uint64_t kept_items = 0;

  double kept_share() const {
    return items == 0 ? 1 : static_cast<double>(kept_items) / static_cast<double>(items);
  }

  // Compare with what Manager::RequestSave returned.
  uint64_t saves_ended() const { return saves + save_failures; }
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_REPORT_H_
