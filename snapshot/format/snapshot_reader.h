// A store's published snapshot as it stands now: its journal applied, and its downtime counted.
// For one thread. The store must outlive it.

#ifndef SLABCACHED_SNAPSHOT_FORMAT_SNAPSHOT_READER_H_
#define SLABCACHED_SNAPSHOT_FORMAT_SNAPSHOT_READER_H_

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "absl/status/statusor.h"
#include "snapshot/format/block.h"
#include "snapshot/format/manifest.h"
#include "snapshot/report.h"
#include "snapshot/store.h"

namespace slabcached::snapshot {

// A set of well-mixed hashes, at little over 8 bytes each.
class HashSet {
 public:
  void Add(std::span<const uint64_t> hashes);
  // Call it after the last Add and before Contains.
  void Index();
  bool Contains(uint64_t hash) const;
  size_t size() const { return hashes_.size(); }

 private:
  std::vector<uint64_t> hashes_;
  // Where the hashes with each value of the top bits start.
  std::vector<size_t> starts_;
  int shift_ = 63;
};

class SnapshotReader {
 public:
  // kNotFound if there is no snapshot; kDataLoss if its manifest or journal is damaged.
  static absl::StatusOr<SnapshotReader> Open(Store& store, Time wall_now);

  // Each tenant's alive_at, clean_stop and pending_flush are brought up to date.
  const Manifest& manifest() const { return manifest_; }
  // On the snapshot's timeline.
  Time now() const { return now_; }
  // By how much the wall clock is before the snapshot's last write; the downtime is then unknown.
  Time clock_setback() const { return clock_setback_; }
  // Whether a flush, or the tenant's departure, has voided all its items.
  bool IsEmptied(const TenantEntry& tenant) const { return emptied_.contains(tenant.id); }
  uint64_t journal_bytes() const { return journal_bytes_; }
  uint64_t changed_keys() const { return changed_.size(); }

  // Gives the block's items that are still good, valid until the next call, and counts the others.
  // A damaged block gives none, is counted, and is kDataLoss. Any other error, such as a lack of
  // permission, says nothing about the block and counts nothing.
  absl::Status Read(const TenantEntry& tenant, const BlockEntry& block,
                    std::vector<SavedItem>& items, ItemCounts& counts);

 private:
  explicit SnapshotReader(Store& store) : store_(&store) {}
  absl::Status ReadManifest();
  absl::Status ReplayJournal(Time wall_now);
  absl::Status Fetch(const BlockEntry& block);

  Store* store_;
  Manifest manifest_;
  Time now_{};
  Time clock_setback_{};
  absl::flat_hash_set<TenantId> emptied_;
  HashSet changed_;
  uint64_t journal_bytes_ = 0;
  std::string bytes_;
  BlockDecoder decoder_;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_FORMAT_SNAPSHOT_READER_H_
