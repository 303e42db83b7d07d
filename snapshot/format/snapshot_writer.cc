#include "snapshot/format/snapshot_writer.h"

#include <algorithm>
#include <utility>

#include "snapshot/errors.h"
#include "snapshot/format/encoding.h"

namespace slabcached::snapshot {

absl::Status SnapshotWriter::SetRound(Round round, Time now) {
  if (round != round_) SLAB_RETURN_IF_ERROR(WriteBlocks(1));
  round_ = round;
  now_ = now;
  return absl::OkStatus();
}

absl::Status SnapshotWriter::EndTenant(TenantEntry tenant) {
  SLAB_RETURN_IF_ERROR(WriteBlocks(1));
  tenant_dictionaries_.clear();
  tenant.blocks = std::exchange(tenant_blocks_, {});
  std::stable_sort(tenant.blocks.begin(), tenant.blocks.end(),
                   [](const BlockEntry& a, const BlockEntry& b) { return a.heat < b.heat; });
  manifest_.tenants.push_back(std::move(tenant));
  return absl::OkStatus();
}

absl::Status SnapshotWriter::AddJournalRecord(std::string_view record) {
  return Write(record, {}, manifest_.journal_blocks);
}

absl::Status SnapshotWriter::WriteBlocks(size_t at_least) {
  any_full_ = false;
  for (size_t heat = 0; heat < kHeats; ++heat) {
    BlockBuilder& stream = streams_[heat];
    if (stream.size() < at_least) continue;
    for (const auto& dictionary : stream.TakeDictionaries()) {
      if (!tenant_dictionaries_.insert(dictionary->id()).second) continue;
      SLAB_RETURN_IF_ERROR(Write(
          EncodeDictionary(*dictionary),
          {.kind = BlockKind::kDictionary, .round = round_, .written_at = now_}, tenant_blocks_));
    }
    const BlockEntry entry{.items = stream.items(),
                           .heat = static_cast<uint8_t>(heat),
                           .has_stubs = stream.has_stubs(),
                           .round = round_,
                           .written_at = now_};
    stream.Finish(block_);
    SLAB_RETURN_IF_ERROR(Write(block_, entry, tenant_blocks_));
  }
  return absl::OkStatus();
}

absl::Status SnapshotWriter::Write(std::string_view block, BlockEntry entry,
                                   std::vector<BlockEntry>& list) {
  entry.number = next_number_++;
  entry.checksum = SealOf(block);
  entry.bytes = block.size();
  list.push_back(entry);
  bytes_written_ += block.size();
  return out_->Add(block);
}

}  // namespace slabcached::snapshot
