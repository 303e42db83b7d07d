// The tools that copy.

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <map>
#include <memory>
#include <utility>

#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "snapshot/built_in_stores.h"
#include "snapshot/errors.h"
#include "snapshot/format/snapshot_reader.h"
#include "snapshot/format/snapshot_writer.h"
#include "snapshot/offline.h"
#include "snapshot/offline/source.h"
#include "snapshot/stores/file_store.h"
#include "snapshot/stores/folder.h"

namespace slabcached::snapshot {
namespace {

// A tenant to copy, and the name that it gets.
struct Selected {
  const TenantEntry* entry;
  std::string name;
};
using Entries = std::vector<Selected>;

bool Has(const Entries& entries, const std::string& name) {
  return std::any_of(entries.begin(), entries.end(),
                     [&](const Selected& each) { return each.name == name; });
}

absl::StatusOr<Entries> Select(const Manifest& manifest, const std::vector<std::string>& names) {
  Entries selected;
  std::vector<std::string> all;
  for (const TenantEntry& entry : manifest.tenants) {
    all.push_back(entry.name);
    if (names.empty() || std::count(names.begin(), names.end(), entry.name) != 0) {
      selected.push_back({&entry, entry.name});
    }
  }
  for (const std::string& name : names) {
    if (Has(selected, name)) continue;
    return absl::NotFoundError(absl::StrFormat("the snapshot has no tenant \"%s\"; it has: %s",
                                               name, absl::StrJoin(all, ", ")));
  }
  return selected;
}

absl::StatusOr<Entries> Rename(const Entries& entries,
                               const std::map<std::string, std::string>& renames) {
  for (const auto& [from, to] : renames) {
    if (Has(entries, from)) continue;
    return absl::NotFoundError(
        absl::StrFormat("cannot rename \"%s\": it is not among the tenants to copy", from));
  }
  Entries renamed;
  for (const auto& [entry, name] : entries) {
    const auto rename = renames.find(name);
    const std::string& next = rename == renames.end() ? name : rename->second;
    if (Has(renamed, next)) {
      return absl::InvalidArgumentError(absl::StrFormat("two tenants would be named \"%s\"", next));
    }
    renamed.push_back({entry, next});
  }
  return renamed;
}

// Writes a new snapshot, with no journal, whose timeline starts at the wall clock.
class Copier {
 public:
  Copier(std::unique_ptr<Store::Writer> out, Time wall) : writer_(std::move(out)), wall_(wall) {
    writer_.manifest().begun_at = wall;
    writer_.manifest().published_at = {wall, wall};
  }

  absl::Status Copy(SnapshotReader& reader, const Entries& entries, uint64_t cas_limit,
                    Listing& listing) {
    const auto move = [&](Time time) {
      return time == kEndOfTime ? time : std::max(time - reader.now() + wall_, Time(0));
    };
    SLAB_RETURN_IF_ERROR(writer_.SetRound(0, wall_));
    // Unknown, if the tenants come from pools that differ.
    uint64_t& page_size = writer_.manifest().page_size;
    const bool first = writer_.manifest().tenants.empty();
    page_size = first || page_size == reader.manifest().page_size ? reader.manifest().page_size : 0;
    for (const auto& [entry, name] : entries) {
      SLAB_RETURN_IF_ERROR(Scan(reader, *entry, listing, [&](const SavedItem& item) {
        const auto add = [&](const auto& value) {
          writer_.Add(item.key, value, item.info, move(item.expiry), item.chunk_size);
        };
        if (item.packed.size != 0) {
          add(item.packed);
        } else {
          add(cache::ValueReader(nullptr, item.value, 0, item.value.size()));
        }
        return writer_.WriteFullBlocks();
      }));
      TenantEntry copy = *entry;
      listing.tenants.back().name = copy.name = name;
      copy.id = NewTenantId();
      copy.shelved_before = 0;
      copy.shelved_for = {};
      // A clock that went back must not make the copy pass a max_age that the original fails.
      copy.alive_at = move(entry->alive_at - reader.clock_setback() - entry->shelved_for);
      copy.pending_flush = move(entry->pending_flush);
      copy.cas_ceiling = std::max(entry->cas_ceiling, cas_limit);
      cas_ceiling_ = std::max(cas_ceiling_, copy.cas_ceiling);
      SLAB_RETURN_IF_ERROR(writer_.EndTenant(std::move(copy)));
    }
    return absl::OkStatus();
  }

  // For a folder whose volumes go up to this round, and are to be freed.
  void Supersede(Round round) {
    writer_.manifest().first_volume = writer_.manifest().round = round + 1;
  }

  uint64_t cas_ceiling() const { return cas_ceiling_; }
  absl::Status Publish() { return writer_.Publish(); }

 private:
  SnapshotWriter writer_;
  const Time wall_;
  uint64_t cas_ceiling_ = 0;
};

absl::Status CheckExportTarget(const std::string& file, bool replace) {
  if (IsFolder(file) || Exists(Folder::StatePath(ParentOf(file)))) {
    return absl::InvalidArgumentError(
        file + " is a folder, or is in a snapshot folder; to copy into a folder, use import");
  }
  if (!Exists(file)) return absl::OkStatus();
  if (!StartsWithMagic(file, kFileStoreMagic)) {
    return absl::AlreadyExistsError(file + " exists, and is not a snapshot file");
  }
  return replace ? absl::OkStatus()
                 : absl::AlreadyExistsError(file + " exists; --replace overwrites it");
}

// Files are private to whoever writes them, so the folder's server could not read root's.
absl::Status CheckImportUser(const std::string& folder) {
  struct stat status {};
  if (geteuid() != 0 || stat(folder.c_str(), &status) != 0 || status.st_uid == 0) {
    return absl::OkStatus();
  }
  return absl::FailedPreconditionError(
      absl::StrFormat("%s belongs to user %d, who could not read root's files; import as that user",
                      folder, status.st_uid));
}

// The tenants of the target that an import leaves in place.
absl::StatusOr<Entries> Staying(const SnapshotReader& target, const Entries& incoming,
                                bool replace) {
  Entries staying;
  for (const TenantEntry& entry : target.manifest().tenants) {
    if (!Has(incoming, entry.name)) {
      staying.push_back({&entry, entry.name});
    } else if (!replace && entry.items() != 0 && !target.IsEmptied(entry)) {
      return absl::AlreadyExistsError(absl::StrFormat(
          "the folder already has items of tenant \"%s\"; --replace overwrites them", entry.name));
    }
  }
  return staying;
}

absl::Status CopyStaying(Store& store, Time wall, const Entries& incoming, bool replace,
                         Copier& copier, Listing& listing) {
  absl::StatusOr<SnapshotReader> target = SnapshotReader::Open(store, wall);
  if (absl::IsNotFound(target.status())) return absl::OkStatus();
  if (!target.ok()) return target.status();
  const absl::StatusOr<Entries> staying = Staying(*target, incoming, replace);
  if (!staying.ok()) return staying.status();
  copier.Supersede(target->manifest().round);
  Listing kept;
  SLAB_RETURN_IF_ERROR(copier.Copy(*target, *staying, 0, kept));
  listing.damage = std::move(kept.damage);
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Listing> OfflineTools::Export(const std::string& source, const std::string& file,
                                             const CopyOptions& options) const {
  const Time wall = WallTime(clock_);
  Source from;
  SLAB_RETURN_IF_ERROR(from.Open(source, stores_, source_options_, wall));
  const absl::StatusOr<Entries> entries = Select(from.reader().manifest(), options.tenants);
  if (!entries.ok()) return entries.status();
  SLAB_RETURN_IF_ERROR(CheckExportTarget(file, options.replace));
  const absl::StatusOr<std::unique_ptr<Store>> store = OpenFileStore(file);
  if (!store.ok()) return store.status();
  absl::StatusOr<std::unique_ptr<Store::Writer>> out = (*store)->BeginSave();
  if (!out.ok()) return out.status();
  Copier copier(*std::move(out), wall);
  Listing listing = from.NewListing();
  SLAB_RETURN_IF_ERROR(copier.Copy(from.reader(), *entries, from.cas_limit(), listing));
  SLAB_RETURN_IF_ERROR(copier.Publish());
  return listing;
}

absl::StatusOr<Listing> OfflineTools::Import(const std::string& source, const std::string& folder,
                                             const CopyOptions& options) const {
  const Time wall = WallTime(clock_);
  if (IsSameFile(source, folder)) {
    return absl::InvalidArgumentError("the source and the folder are the same");
  }
  SLAB_RETURN_IF_ERROR(CheckImportUser(folder));
  Source from;
  SLAB_RETURN_IF_ERROR(from.Open(source, stores_, source_options_, wall));
  absl::StatusOr<Entries> entries = Select(from.reader().manifest(), options.tenants);
  if (entries.ok()) entries = Rename(*entries, options.renames);
  if (!entries.ok()) return entries.status();
  absl::StatusOr<Folder> target = Folder::OpenForWriting(
      folder, stores_, StoreChoice::Of(options.store, options.store_name, options.store_options));
  if (!target.ok()) return target.status();
  // Before anything is written, so that a damaged snapshot stays as it was found.
  std::string manifest;
  const absl::Status readable = target->store().ReadManifest(manifest);
  if (!absl::IsNotFound(readable)) SLAB_RETURN_IF_ERROR(Within(folder, readable));
  SLAB_RETURN_IF_ERROR(target->PrepareForSave());
  absl::StatusOr<std::unique_ptr<Store::Writer>> out = target->store().BeginSave();
  if (!out.ok()) return out.status();
  Copier copier(*std::move(out), wall);
  Listing listing = from.NewListing();
  SLAB_RETURN_IF_ERROR(Within(
      folder, CopyStaying(target->store(), wall, *entries, options.replace, copier, listing)));
  SLAB_RETURN_IF_ERROR(copier.Copy(from.reader(), *entries, from.cas_limit(), listing));
  SLAB_RETURN_IF_ERROR(target->SetCasLimit(std::max(target->CasLimit(wall), copier.cas_ceiling())));
  SLAB_RETURN_IF_ERROR(copier.Publish());
  // Or else the next start does it.
  target->store().FreeVolumesBefore(UINT64_MAX).IgnoreError();
  return listing;
}

absl::StatusOr<Listing> Export(const std::string& source, const std::string& file,
                               const CopyOptions& options, const base::Clock& clock) {
  return OfflineTools(BuiltInStores(), {}, clock).Export(source, file, options);
}

absl::StatusOr<Listing> Import(const std::string& source, const std::string& folder,
                               const CopyOptions& options, const base::Clock& clock) {
  return OfflineTools(BuiltInStores(), {}, clock).Import(source, folder, options);
}

}  // namespace slabcached::snapshot
