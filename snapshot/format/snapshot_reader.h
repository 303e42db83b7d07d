// A store's published snapshot as it stands now: its journal applied, and its downtime counted.
// For one thread. The store must outlive it.

#ifndef SLABCACHED_SNAPSHOT_FORMAT_SNAPSHOT_READER_H_
#define SLABCACHED_SNAPSHOT_FORMAT_SNAPSHOT_READER_H_

#include <cstdint>
#include <string>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "snapshot/format/block.h"
#include "snapshot/format/hash_index.h"
#include "snapshot/format/manifest.h"
#include "snapshot/format/record.h"
#include "snapshot/report.h"
#include "snapshot/store.h"

namespace slabcached::snapshot {

class SnapshotReader {
 public:
  // kNotFound if there is no snapshot; kDataLoss if its manifest or journal is damaged.
  static absl::StatusOr<SnapshotReader> Open(Store& store, Time wall_now);

  // The same in two steps. The first is quick however long the journal is, and gives the times, the
  // round and the tenants, but not all their blocks. Records that are appended later are ignored.
  static absl::StatusOr<SnapshotReader> OpenHead(Store& store, Time wall_now);
  // Calls `pause` after each record, and ends with its error.
  absl::Status Replay(absl::FunctionRef<absl::Status()> pause);

  // Its tenants and its round are brought up to date. The tenants do not move.
  const Manifest& manifest() const { return manifest_; }
  // On the snapshot's timeline.
  Time now() const { return now_; }
  // By how much the wall clock is before the snapshot's last write; the downtime is then unknown.
  Time clock_setback() const { return clock_setback_; }
  // Whether the tenant's pending flush has fallen due. The journal does not say so yet.
  bool FlushFellDue(const TenantEntry& tenant) const;
  // Whether a flush has voided the block, or all that the tenant has.
  bool IsEmptied(const TenantEntry& tenant, const BlockEntry& block) const;
  bool IsEmptied(const TenantEntry& tenant) const;
  uint64_t journal_bytes() const { return journal_bytes_; }
  // Of the blocks that were written behind.
  uint64_t behind_items() const { return behind_items_; }
  uint64_t behind_bytes() const { return behind_bytes_; }
  uint64_t changed_keys() const { return changed_.size(); }

  // Gives the block's items that are still good, valid until the next call, and counts the others.
  // A damaged block gives none, is counted, and is kDataLoss. So is one with items whose
  // dictionary is damaged, but it gives the rest. Any other error, such as a lack of
  // permission, says nothing about the block and counts nothing. A key may be good in two blocks,
  // but only with the same value.
  absl::Status Read(const TenantEntry& tenant, const BlockEntry& block,
                    std::vector<SavedItem>& items, ItemCounts& counts);

 private:
  struct LastTouch {
    Round round;
    Time expiry;
  };
  using Visitor = absl::FunctionRef<absl::Status(const JournalRecord&)>;

  explicit SnapshotReader(Store& store) : store_(&store) {}
  absl::Status ReadManifest();
  absl::Status ReadJournalsEnd(Time wall_now);
  absl::Status ReadTenantsAt(const JournalRecord& last);
  absl::Status ReadFlushesOfVersion1();
  void SetPendingFlushes(const std::vector<TenantEvent>& events);
  absl::StatusOr<JournalRecord> ReadRecord(uint64_t number);
  // `bytes_` has the record meanwhile.
  absl::Status ForEachRecord(Visitor visit);
  void Apply(const JournalRecord& record);
  absl::Status Fetch(const BlockEntry& block);
  absl::Status ReadDictionaries(const TenantEntry& tenant);
  // Returns how many items it had to take out.
  size_t FindDictionaries(TenantId tenant, std::vector<SavedItem>& items);
  // Null if it is not followed any more.
  TenantEntry* FindTenant(TenantId id);
  void IndexTenants();
  // Returns false if the item has changed in another way than by a touch.
  bool Update(TenantId tenant, Round round, SavedItem& item) const;

  Store* store_;
  Manifest manifest_;
  absl::flat_hash_map<TenantId, size_t> positions_;
  uint64_t records_ = 0;
  Time now_{};
  Time clock_setback_{};
  // The last round in which each was.
  absl::flat_hash_map<TenantId, Round> emptied_;
  HashIndex<Round> changed_;
  HashIndex<LastTouch> touched_;
  // Of the tenants that have been read from.
  absl::flat_hash_map<TenantId,
                      absl::flat_hash_map<uint64_t, std::shared_ptr<const cache::Dictionary>>>
      dictionaries_;
  uint64_t journal_bytes_ = 0;
  uint64_t behind_items_ = 0;
  uint64_t behind_bytes_ = 0;
  std::string bytes_;
  BlockDecoder decoder_;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_FORMAT_SNAPSHOT_READER_H_
