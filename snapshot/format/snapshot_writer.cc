#include "snapshot/format/snapshot_writer.h"

#include <algorithm>
#include <utility>

#include "snapshot/errors.h"
#include "snapshot/format/encoding.h"

namespace slabcached::snapshot {
namespace {

// Five degrees of use, each split four ways by how long ago that was.
size_t HeatOf(const cache::ItemInfo& info) {
  size_t use = 4;
  if (info.active) {
    use = 0;
  } else if (info.segment == cache::Segment::kWarm) {
    use = 1;
  } else if (info.fetched) {
    use = 2;
  } else if (info.segment != cache::Segment::kCold) {
    use = 3;
  }
  size_t age = 0;
  for (const uint32_t seconds : {30, 300, 3600}) age += info.idle_seconds >= seconds ? 1 : 0;
  return 4 * use + age;
}

}  // namespace

void SnapshotWriter::Add(std::string_view key, cache::ValueReader value,
                         const cache::ItemInfo& info, Time expiry) {
  BlockBuilder& stream = streams_[HeatOf(info)];
  stream.Add(key, value, info, expiry);
  any_full_ |= stream.size() >= kBlockSize;
}

absl::Status SnapshotWriter::EndTenant(TenantEntry tenant) {
  SLAB_RETURN_IF_ERROR(WriteBlocks(1));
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
    const BlockEntry entry{.items = stream.items(), .heat = static_cast<uint8_t>(heat)};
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
  return out_->Add(block);
}

}  // namespace slabcached::snapshot
