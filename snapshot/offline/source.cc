#include "snapshot/offline/source.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "snapshot/errors.h"
#include "snapshot/stores/file_store.h"
#include "snapshot/stores/files.h"

namespace slabcached::snapshot {

absl::Status Source::Open(const std::string& path, const StoreRegistry& stores,
                          const StoreOptions& options, Time wall) {
  SLAB_RETURN_IF_ERROR(IsFolder(path) ? OpenFolder(path, stores, options)
                                      : OpenFile(path, options));
  absl::StatusOr<SnapshotReader> reader =
      SnapshotReader::Open(folder_ ? folder_->store() : *file_, wall);
  if (absl::IsNotFound(reader.status())) return absl::NotFoundError(path + " holds no snapshot");
  if (!reader.ok()) return Within(path, reader.status());
  reader_ = *std::move(reader);
  return absl::OkStatus();
}

Listing Source::NewListing() const {
  return {
      .format_version = reader_->manifest().version,
      .store = folder_ ? folder_->kind() : StoreKind::kFile,
      .age = reader_->now() - reader_->manifest().begun_at,
      .journal_bytes = reader_->journal_bytes(),
      .changed_keys = reader_->changed_keys(),
      .store_name = folder_ ? folder_->store_name() : std::string(StoreKindName(StoreKind::kFile))};
}

absl::Status Source::OpenFolder(const std::string& path, const StoreRegistry& stores,
                                const StoreOptions& options) {
  absl::StatusOr<Folder> folder = Folder::OpenForReading(path, stores, options);
  if (!folder.ok()) return folder.status();
  folder_ = *std::move(folder);
  return absl::OkStatus();
}

absl::Status Source::OpenFile(const std::string& path, const StoreOptions& options) {
  SLAB_RETURN_IF_ERROR(File::Open(path, File::Mode::kRead).status());
  if (!StartsWithMagic(path, kFileStoreMagic)) {
    return absl::InvalidArgumentError(path + " is not a slabcached snapshot file");
  }
  if (!options.empty()) {
    return absl::InvalidArgumentError(path + " is a single file, which takes no store's options");
  }
  absl::StatusOr<std::unique_ptr<Store>> store = OpenFileStore(path);
  if (!store.ok()) return store.status();
  file_ = *std::move(store);
  return absl::OkStatus();
}

TenantListing& List(const SnapshotReader& reader, const TenantEntry& entry, Listing& listing) {
  listing.tenants.push_back({.name = entry.name,
                             .saved_items = entry.items(),
                             .bytes = entry.bytes(),
                             .held_bytes = entry.held_bytes,
                             .clean_stop = entry.clean_stop,
                             .emptied = reader.IsEmptied(entry),
                             .downtime = reader.now() - entry.alive_at + entry.shelved_for});
  TenantListing& tenant = listing.tenants.back();
  if (entry.pending_flush != kEndOfTime) tenant.flush_in = entry.pending_flush - reader.now();
  return tenant;
}

absl::Status Scan(SnapshotReader& reader, const TenantEntry& entry, Listing& listing,
                  absl::FunctionRef<absl::Status(const SavedItem&)> visit) {
  ItemCounts& counts = List(reader, entry, listing).items;
  std::vector<SavedItem> items;
  // A key that was written behind may be good in a second block.
  absl::flat_hash_set<uint64_t> seen;
  const bool may_repeat = std::any_of(entry.blocks.begin(), entry.blocks.end(),
                                      [](const BlockEntry& block) { return block.volume != 0; });
  for (const BlockEntry& block : entry.blocks) {
    absl::Status read = reader.Read(entry, block, items, counts);
    if (!read.ok() && !absl::IsDataLoss(read)) return read;
    if (!read.ok()) listing.damage.push_back(Message(read));
    std::erase_if(items, [&](const SavedItem& item) {
      return may_repeat && !seen.insert(JournalHash(entry.id, item.key)).second;
    });
    counts.restored += items.size();
    for (const SavedItem& item : items) SLAB_RETURN_IF_ERROR(visit(item));
  }
  return absl::OkStatus();
}

}  // namespace slabcached::snapshot
