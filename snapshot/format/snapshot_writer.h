// Turns tenants and their items into a store's blocks and manifest. For one thread.

#ifndef SLABCACHED_SNAPSHOT_FORMAT_SNAPSHOT_WRITER_H_
#define SLABCACHED_SNAPSHOT_FORMAT_SNAPSHOT_WRITER_H_

#include <array>
#include <memory>
#include <string>
#include <string_view>

#include "absl/container/flat_hash_set.h"
#include "absl/status/status.h"
#include "snapshot/format/block.h"
#include "snapshot/format/manifest.h"
#include "snapshot/store.h"

namespace slabcached::snapshot {

class SnapshotWriter {
 public:
  explicit SnapshotWriter(std::unique_ptr<Store::Writer> out) : out_(std::move(out)) {}

  // For the items that are read from now on.
  absl::Status SetRound(Round round, Time now);
  // Only copies the item, for the tenant in hand, so it may be called under the cache's lock. Call
  // WriteFullBlocks soon after. The value is as BlockBuilder takes it.
  template <typename Value>
  void Add(std::string_view key, const Value& value, const cache::ItemInfo& info, Time expiry,
           uint32_t chunk_size) {
    BlockBuilder& stream = streams_[HeatOf(info)];
    stream.Add(key, value, info, expiry, chunk_size);
    any_full_ |= stream.size() >= kBlockSize;
  }
  void Add(const cache::ItemView& item, Time expiry) {
    BlockBuilder& stream = streams_[HeatOf(item.info())];
    stream.Add(item, expiry);
    any_full_ |= stream.size() >= kBlockSize;
  }
  absl::Status WriteFullBlocks() { return any_full_ ? WriteBlocks(kBlockSize) : absl::OkStatus(); }
  // The items added since the last call are this tenant's. Fills in `tenant.blocks`.
  absl::Status EndTenant(TenantEntry tenant);

  absl::Status AddJournalRecord(std::string_view record);
  absl::Status Sync() { return out_->Sync(); }
  // The caller sets the manifest's times first.
  absl::Status Publish() { return out_->Publish(EncodeManifest(manifest_)); }

  Manifest& manifest() { return manifest_; }
  uint64_t bytes_written() const { return bytes_written_; }

 private:
  absl::Status WriteBlocks(size_t at_least);
  absl::Status Write(std::string_view block, BlockEntry entry, std::vector<BlockEntry>& list);

  const std::unique_ptr<Store::Writer> out_;
  Manifest manifest_;
  Round round_ = 0;
  Time now_{};
  // Items come in no order, so each degree of heat has a stream of blocks of its own.
  std::array<BlockBuilder, kHeats> streams_;
  bool any_full_ = false;
  std::vector<BlockEntry> tenant_blocks_;
  absl::flat_hash_set<uint64_t> tenant_dictionaries_;
  std::string block_;
  uint64_t next_number_ = 0;
  uint64_t bytes_written_ = 0;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_FORMAT_SNAPSHOT_WRITER_H_
