#include "snapshot/format/snapshot_reader.h"

#include <algorithm>
#include <bit>
#include <numeric>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/str_format.h"
#include "snapshot/errors.h"
#include "snapshot/format/encoding.h"

namespace slabcached::snapshot {

void HashSet::Add(std::span<const uint64_t> hashes) {
  hashes_.insert(hashes_.end(), hashes.begin(), hashes.end());
}

void HashSet::Index() {
  std::sort(hashes_.begin(), hashes_.end());
  hashes_.erase(std::unique(hashes_.begin(), hashes_.end()), hashes_.end());
  hashes_.shrink_to_fit();
  const int bits = static_cast<int>(std::bit_width(hashes_.size() / 32 + 1));
  shift_ = 64 - bits;
  starts_.assign((size_t{1} << bits) + 1, 0);
  for (const uint64_t hash : hashes_) ++starts_[(hash >> shift_) + 1];
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
}

bool HashSet::Contains(uint64_t hash) const {
  const size_t top = hash >> shift_;
  return std::binary_search(hashes_.data() + starts_[top], hashes_.data() + starts_[top + 1], hash);
}

absl::StatusOr<SnapshotReader> SnapshotReader::Open(Store& store, Time wall_now) {
  SnapshotReader reader(store);
  SLAB_RETURN_IF_ERROR(Within("cannot read the manifest", reader.ReadManifest()));
  SLAB_RETURN_IF_ERROR(Within("cannot read the journal", reader.ReplayJournal(wall_now)));
  return reader;
}

absl::Status SnapshotReader::ReadManifest() {
  SLAB_RETURN_IF_ERROR(store_->ReadManifest(bytes_));
  absl::StatusOr<Manifest> manifest = DecodeManifest(bytes_);
  if (!manifest.ok()) return manifest.status();
  manifest_ = *std::move(manifest);
  return absl::OkStatus();
}

absl::Status SnapshotReader::ReplayJournal(Time wall_now) {
  absl::flat_hash_map<TenantId, Time> pending_flushes;
  Stamp last;
  const auto replay = [&](std::string_view bytes) {
    const absl::StatusOr<JournalRecord> record = DecodeJournalRecord(bytes);
    if (!record.ok()) return record.status();
    journal_bytes_ += bytes.size();
    last = record->stamp;
    changed_.Add(record->hashes);
    for (const TenantEvent& event : record->events) {
      if (event.emptied) emptied_.insert(event.tenant);
      pending_flushes[event.tenant] = event.pending_flush;
    }
    return absl::OkStatus();
  };
  for (const BlockEntry& block : manifest_.journal_blocks) {
    SLAB_RETURN_IF_ERROR(Fetch(block));
    SLAB_RETURN_IF_ERROR(replay(bytes_));
  }
  last = manifest_.published_at;
  const uint64_t bytes_at_publication = journal_bytes_;
  std::string record;
  for (uint64_t number = 0;; ++number) {
    const absl::Status read = store_->ReadRecord(number, record);
    if (absl::IsOutOfRange(read)) break;
    SLAB_RETURN_IF_ERROR(read);
    SLAB_RETURN_IF_ERROR(replay(record));
  }
  changed_.Index();

  now_ = last.time + std::max(wall_now - last.wall, Time(0));
  clock_setback_ = std::max(last.wall - wall_now, Time(0));
  const bool ran_on = journal_bytes_ != bytes_at_publication;
  for (TenantEntry& tenant : manifest_.tenants) {
    if (ran_on) {
      tenant.alive_at = last.time;
      tenant.clean_stop = false;
    }
    const auto pending = pending_flushes.find(tenant.id);
    if (pending != pending_flushes.end()) tenant.pending_flush = pending->second;
    if (tenant.pending_flush <= now_) {
      emptied_.insert(tenant.id);
      tenant.pending_flush = kEndOfTime;
    }
  }
  return absl::OkStatus();
}

absl::Status SnapshotReader::Fetch(const BlockEntry& block) {
  SLAB_RETURN_IF_ERROR(store_->ReadBlock(block.number, bytes_));
  // A sound block from another place or generation would otherwise pass.
  if (SealOf(bytes_) != block.checksum) return absl::DataLossError("wrong checksum");
  return absl::OkStatus();
}

absl::Status SnapshotReader::Read(const TenantEntry& tenant, const BlockEntry& block,
                                  std::vector<SavedItem>& items, ItemCounts& counts) {
  items.clear();
  absl::Status status = Fetch(block);
  if (status.ok()) status = decoder_.Decode(bytes_, items);
  if (!status.ok()) {
    if (absl::IsDataLoss(status)) {
      ++counts.damaged_blocks;
      counts.damaged += block.items;
    }
    return Within(absl::StrFormat("block %d of tenant %s", block.number, tenant.name), status);
  }
  const bool emptied = IsEmptied(tenant);
  std::erase_if(items, [&](const SavedItem& item) {
    const bool changed =
        emptied || (changed_.size() != 0 && changed_.Contains(JournalHash(tenant.id, item.key)));
    const bool expired = !changed && item.expiry <= now_;
    counts.changed += changed ? 1 : 0;
    counts.expired += expired ? 1 : 0;
    return changed || expired;
  });
  const Time since_save = std::max(now_ - manifest_.begun_at, Time(0));
  for (SavedItem& item : items) item.info.idle_seconds += since_save / std::chrono::seconds(1);
  return status;
}

}  // namespace slabcached::snapshot
