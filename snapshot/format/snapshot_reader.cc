#include "snapshot/format/snapshot_reader.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_format.h"
#include "snapshot/errors.h"
#include "snapshot/format/encoding.h"

namespace slabcached::snapshot {
namespace {

constexpr char kInJournal[] = "cannot read the journal";
// For a flush that fell due after the last record.
constexpr Round kAfterAllRounds = UINT64_MAX;

}  // namespace

absl::StatusOr<SnapshotReader> SnapshotReader::Open(Store& store, Time wall_now) {
  absl::StatusOr<SnapshotReader> reader = OpenHead(store, wall_now);
  if (reader.ok()) SLAB_RETURN_IF_ERROR(reader->Replay([] { return absl::OkStatus(); }));
  return reader;
}

absl::StatusOr<SnapshotReader> SnapshotReader::OpenHead(Store& store, Time wall_now) {
  SnapshotReader reader(store);
  SLAB_RETURN_IF_ERROR(Within("cannot read the manifest", reader.ReadManifest()));
  SLAB_RETURN_IF_ERROR(Within(kInJournal, reader.ReadJournalsEnd(wall_now)));
  return reader;
}

absl::Status SnapshotReader::ReadManifest() {
  SLAB_RETURN_IF_ERROR(store_->ReadManifest(bytes_));
  absl::StatusOr<Manifest> manifest = DecodeManifest(bytes_);
  if (!manifest.ok()) return manifest.status();
  manifest_ = *std::move(manifest);
  IndexTenants();
  return absl::OkStatus();
}

absl::Status SnapshotReader::ReadJournalsEnd(Time wall_now) {
  const absl::StatusOr<uint64_t> records = store_->CountRecords();
  if (!records.ok()) return records.status();
  records_ = *records;
  absl::StatusOr<JournalRecord> last =
      JournalRecord{.version = manifest_.version, .stamp = manifest_.published_at};
  if (records_ != 0) last = ReadRecord(records_ - 1);
  if (!last.ok()) return last.status();
  if (last->version == 1) {
    SLAB_RETURN_IF_ERROR(ReadFlushesOfVersion1());
  } else if (records_ != 0) {
    SLAB_RETURN_IF_ERROR(ReadTenantsAt(*last));
  }
  manifest_.round = std::max(manifest_.round, last->round);
  now_ = last->stamp.time + std::max(wall_now - last->stamp.wall, Time(0));
  clock_setback_ = std::max(last->stamp.wall - wall_now, Time(0));
  for (TenantEntry& tenant : manifest_.tenants) {
    if (records_ != 0) {
      tenant.alive_at = last->stamp.time;
      tenant.clean_stop = last->clean_stop;
    }
    if (tenant.pending_flush <= now_) {
      emptied_[tenant.id] = kAfterAllRounds;
      tenant.pending_flush = kEndOfTime;
    }
  }
  return absl::OkStatus();
}

absl::Status SnapshotReader::ReadTenantsAt(const JournalRecord& last) {
  if (last.roster_record != 0) {
    absl::StatusOr<JournalRecord> record = ReadRecord(last.roster_record - 1);
    if (!record.ok()) return record.status();
    if (!record->roster) return absl::DataLossError("the list of tenants is missing");
    for (TenantEntry& tenant : *record->roster) {
      TenantEntry* const saved = FindTenant(tenant.id);
      tenant.blocks = saved == nullptr ? std::vector<BlockEntry>() : std::move(saved->blocks);
    }
    manifest_.tenants = *std::move(record->roster);
    IndexTenants();
  }
  for (TenantEntry& tenant : manifest_.tenants) tenant.pending_flush = kEndOfTime;
  SetPendingFlushes(last.events);
  return absl::OkStatus();
}

absl::Status SnapshotReader::ReadFlushesOfVersion1() {
  return ForEachRecord([this](const JournalRecord& record) {
    SetPendingFlushes(record.events);
    return absl::OkStatus();
  });
}

void SnapshotReader::SetPendingFlushes(const std::vector<TenantEvent>& events) {
  for (const TenantEvent& event : events) {
    if (TenantEntry* tenant = FindTenant(event.tenant)) tenant->pending_flush = event.pending_flush;
  }
}

absl::StatusOr<JournalRecord> SnapshotReader::ReadRecord(uint64_t number) {
  const absl::Status read = store_->ReadRecord(number, bytes_);
  if (absl::IsOutOfRange(read)) return absl::DataLossError("a record is missing");
  if (!read.ok()) return read;
  return DecodeJournalRecord(bytes_);
}

absl::Status SnapshotReader::ForEachRecord(Visitor visit) {
  const auto pass_on = [&](const absl::StatusOr<JournalRecord>& record) {
    return record.ok() ? visit(*record) : record.status();
  };
  for (const BlockEntry& block : manifest_.journal_blocks) {
    SLAB_RETURN_IF_ERROR(Fetch(block));
    SLAB_RETURN_IF_ERROR(pass_on(DecodeJournalRecord(bytes_)));
  }
  for (uint64_t number = 0; number < records_; ++number) {
    SLAB_RETURN_IF_ERROR(pass_on(ReadRecord(number)));
  }
  return absl::OkStatus();
}

absl::Status SnapshotReader::Replay(absl::FunctionRef<absl::Status()> pause) {
  SLAB_RETURN_IF_ERROR(Within(kInJournal, ForEachRecord([&](const JournalRecord& record) {
                                Apply(record);
                                return pause();
                              })));
  changed_.Index();
  touched_.Index();
  for (TenantEntry& tenant : manifest_.tenants) {
    std::stable_sort(tenant.blocks.begin(), tenant.blocks.end(),
                     [](const BlockEntry& a, const BlockEntry& b) {
                       return a.heat != b.heat ? a.heat < b.heat : a.round > b.round;
                     });
  }
  return absl::OkStatus();
}

void SnapshotReader::Apply(const JournalRecord& record) {
  journal_bytes_ += bytes_.size();
  for (const uint64_t hash : record.hashes) changed_.Add(hash, record.round);
  for (const Touch& touch : record.touches) touched_.Add(touch.hash, {record.round, touch.expiry});
  for (const TenantEvent& event : record.events) {
    if (!event.emptied) continue;
    Round& round = emptied_[event.tenant];
    round = std::max(round, record.round);
  }
  for (const auto& [id, block] : record.blocks) {
    behind_items_ += block.items;
    behind_bytes_ += block.bytes;
    if (TenantEntry* tenant = FindTenant(id)) tenant->blocks.push_back(block);
  }
}

TenantEntry* SnapshotReader::FindTenant(TenantId id) {
  const auto found = positions_.find(id);
  return found == positions_.end() ? nullptr : &manifest_.tenants[found->second];
}

void SnapshotReader::IndexTenants() {
  positions_.clear();
  for (size_t i = 0; i < manifest_.tenants.size(); ++i) positions_[manifest_.tenants[i].id] = i;
}

bool SnapshotReader::FlushFellDue(const TenantEntry& tenant) const {
  return IsEmptied(tenant, {.round = kAfterAllRounds - 1});
}

bool SnapshotReader::IsEmptied(const TenantEntry& tenant, const BlockEntry& block) const {
  const auto found = emptied_.find(tenant.id);
  return found != emptied_.end() && block.round < found->second;
}

bool SnapshotReader::IsEmptied(const TenantEntry& tenant) const {
  return emptied_.contains(tenant.id) &&
         std::all_of(tenant.blocks.begin(), tenant.blocks.end(),
                     [&](const BlockEntry& block) { return IsEmptied(tenant, block); });
}

absl::Status SnapshotReader::Fetch(const BlockEntry& block) {
  SLAB_RETURN_IF_ERROR(block.volume == 0 ? store_->ReadBlock(block.number, bytes_)
                                         : store_->ReadVolume(block.volume, block.number, bytes_));
  // A sound block from another place or generation would otherwise pass.
  if (SealOf(bytes_) != block.checksum) return absl::DataLossError("wrong checksum");
  return absl::OkStatus();
}

bool SnapshotReader::Update(TenantId tenant, Round round, SavedItem& item) const {
  if (changed_.size() + touched_.size() == 0) return true;
  const uint64_t hash = JournalHash(tenant, item.key);
  const Round* const changed = changed_.Find(hash);
  if (changed != nullptr && *changed > round) return false;
  const LastTouch* const touch = touched_.Find(ValueHash(hash, item.info.cas));
  if (touch != nullptr && touch->round > round) item.expiry = touch->expiry;
  return true;
}

absl::Status SnapshotReader::ReadDictionaries(const TenantEntry& tenant) {
  if (dictionaries_.contains(tenant.id)) return absl::OkStatus();
  decltype(dictionaries_)::mapped_type found;
  for (const BlockEntry& block : tenant.blocks) {
    if (block.kind != BlockKind::kDictionary) continue;
    const absl::Status status = Fetch(block);
    // Read counts the damage, when it comes to the block.
    if (absl::IsDataLoss(status)) continue;
    SLAB_RETURN_IF_ERROR(Within("a dictionary of tenant " + tenant.name, status));
    if (const auto dictionary = DecodeDictionary(bytes_))
      found.emplace(dictionary->id(), dictionary);
  }
  dictionaries_[tenant.id] = std::move(found);
  return absl::OkStatus();
}

size_t SnapshotReader::FindDictionaries(TenantId tenant, std::vector<SavedItem>& items) {
  const auto& dictionaries = dictionaries_[tenant];
  for (SavedItem& item : items) {
    if (item.dictionary_id == 0) continue;
    const auto found = dictionaries.find(item.dictionary_id);
    if (found != dictionaries.end()) item.packed.dictionary = found->second;
  }
  return std::erase_if(items, [](const SavedItem& item) {
    return item.dictionary_id != 0 && item.packed.dictionary == nullptr;
  });
}

absl::Status SnapshotReader::Read(const TenantEntry& tenant, const BlockEntry& block,
                                  std::vector<SavedItem>& items, ItemCounts& counts) {
  items.clear();
  if (IsEmptied(tenant, block)) {
    counts.changed += block.items;
    return absl::OkStatus();
  }
  SLAB_RETURN_IF_ERROR(ReadDictionaries(tenant));
  absl::Status status = Fetch(block);
  if (status.ok() && block.kind == BlockKind::kItems) status = decoder_.Decode(bytes_, items);
  if (!status.ok()) {
    if (absl::IsDataLoss(status)) {
      ++counts.damaged_blocks;
      counts.damaged += block.items;
    }
    const std::string volume =
        block.volume == 0 ? "" : absl::StrFormat(" in volume %d", block.volume);
    return Within(absl::StrFormat("block %d%s of tenant %s", block.number, volume, tenant.name),
                  status);
  }
  const auto since_written = std::max(now_ - block.written_at, Time(0)) / std::chrono::seconds(1);
  size_t good = 0;
  for (SavedItem& item : items) {
    if (!Update(tenant.id, block.round, item)) {
      ++counts.changed;
    } else if (item.expiry <= now_) {
      ++counts.expired;
    } else {
      item.info.idle_seconds += since_written;
      items[good++] = item;
    }
  }
  items.resize(good);
  const size_t lost = FindDictionaries(tenant.id, items);
  counts.damaged += lost;
  if (lost == 0) return status;
  return absl::DataLossError(
      absl::StrFormat("dictionary of %d items of tenant %s", lost, tenant.name));
}

}  // namespace slabcached::snapshot
