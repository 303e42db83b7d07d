#ifndef SLABCACHED_SNAPSHOT_LIVE_RESTORE_H_
#define SLABCACHED_SNAPSHOT_LIVE_RESTORE_H_

#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "base/log.h"
#include "snapshot/format/snapshot_reader.h"
#include "snapshot/live/checkpoint.h"
#include "snapshot/live/journal.h"
#include "snapshot/live/loader.h"
#include "snapshot/settings.h"
#include "snapshot/store.h"
#include "tenants/registry.h"

namespace slabcached::snapshot {

// Restores the tenants that a journal follows, as far as the settings allow. After Begin, the
// journal may be started and requests served at any time. It writes nothing to the store.
//
// Both steps fail with kDataLoss for a damaged manifest or journal, and have then loaded no item.
// For one thread at a time. All that it is given must outlive it.
class Restorer {
 public:
  Restorer(Store& store, Journal& journal, const tenants::Registry& registry, Settings settings,
           base::Log& log)
      : store_(store),
        journal_(journal),
        registry_(registry),
        settings_(std::move(settings)),
        log_(log) {}

  // Quick, however large the snapshot is. Call it before any request.
  absl::Status Begin();
  // Blocks while it reads the journal and the items.
  absl::Status Load(Checkpoint checkpoint);

  const RestoreSummary& summary() const { return summary_; }
  // Whether items were left out for max_age, and stay on the disk for another try.
  bool shelved() const { return shelved_; }
  // Their size there, after Load.
  uint64_t shelved_bytes() const { return shelved_bytes_; }
  // The snapshot, if it is continued, uses no earlier one.
  uint64_t first_volume() const { return adopted_ ? reader_->manifest().first_volume : 0; }

 private:
  // Items of a tenant that are left out: all, or those from before a round.
  struct Skip {
    const TenantEntry* entry;
    Round before;
    std::string cause;
  };

  void Plan(const TenantEntry& entry);
  void ReportSkips();

  Store& store_;
  Journal& journal_;
  const tenants::Registry& registry_;
  const Settings settings_;
  base::Log& log_;
  std::optional<SnapshotReader> reader_;
  std::optional<Timeline> timeline_;
  std::vector<LoadTarget> targets_;
  std::vector<Skip> skips_;
  bool adopted_ = false;
  bool shelved_ = false;
  uint64_t shelved_bytes_ = 0;
  uint64_t records_ = 0;
  RestoreSummary summary_;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_LIVE_RESTORE_H_
