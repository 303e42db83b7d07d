#include "snapshot/stores/folder.h"

#include <array>
#include <utility>

#include "absl/strings/str_format.h"
#include "snapshot/errors.h"
#include "snapshot/format/encoding.h"
#include "snapshot/stores/file_store.h"
#include "snapshot/stores/rocksdb_store.h"

namespace slabcached::snapshot {
namespace {

constexpr char kStateName[] = "slabcached.state";
constexpr std::string_view kStateMagic = "SLABSTAT";

std::string FilePath(const std::string& folder) { return folder + "/snapshot.slab"; }
std::string HeadPath(const std::string& folder) { return folder + "/" + kRocksDbHeadName; }

bool IsSnapshotFolder(const std::string& path) {
  return Exists(Folder::StatePath(path)) || StartsWithMagic(FilePath(path), kFileStoreMagic) ||
         StartsWithMagic(HeadPath(path), kRocksDbHeadMagic);
}

}  // namespace

std::string Folder::StatePath(const std::string& folder) { return folder + "/" + kStateName; }

absl::StatusOr<Folder> Folder::OpenForReading(const std::string& path) {
  Folder folder(path);
  SLAB_RETURN_IF_ERROR(folder.Open(/*writing=*/false, std::nullopt));
  return folder;
}

absl::StatusOr<Folder> Folder::OpenForWriting(const std::string& path,
                                              std::optional<StoreKind> kind) {
  if (Exists(path) && !IsFolder(path)) {
    return absl::FailedPreconditionError(path + " is not a folder");
  }
  if (kind == StoreKind::kRocksDb) SLAB_RETURN_IF_ERROR(CheckRocksDbIsBuiltIn());
  SLAB_RETURN_IF_ERROR(MakeFolder(path));
  Folder folder(path);
  SLAB_RETURN_IF_ERROR(folder.Open(/*writing=*/true, kind));
  return folder;
}

absl::Status Folder::Open(bool writing, std::optional<StoreKind> kind) {
  absl::StatusOr<File> lock = File::Open(path_, File::Mode::kRead);
  if (!lock.ok()) return lock.status();
  lock_ = *std::move(lock);
  SLAB_RETURN_IF_ERROR(lock_.Lock(writing));
  const bool is_new = !IsSnapshotFolder(path_);
  SLAB_RETURN_IF_ERROR(is_new ? CheckEmpty() : ReadState());
  SLAB_RETURN_IF_ERROR(OpenStore(kind));
  return is_new && writing ? SetCasLimit(0) : absl::OkStatus();
}

absl::Status Folder::CheckEmpty() const {
  const absl::StatusOr<std::vector<std::string>> names = ListFolder(path_);
  if (!names.ok()) return names.status();
  for (const std::string& name : *names) {
    // The root of a file system has the first, and a kill during the first start leaves the second.
    if (name == "lost+found" || name == std::string(kStateName) + kPartialSuffix) continue;
    return absl::FailedPreconditionError(absl::StrFormat(
        "%s is neither empty nor a slabcached snapshot folder: it holds \"%s\"", path_, name));
  }
  return absl::OkStatus();
}

absl::Status Folder::ReadState() {
  const absl::StatusOr<File> file = File::Open(StatePath(path_), File::Mode::kRead);
  std::array<uint64_t, 1> fields{};
  absl::Status status = file.ok() ? file->ReadHeader(kStateMagic, fields) : file.status();
  if (status.ok()) cas_limit_ = fields[0];
  return absl::IsNotFound(status) || absl::IsDataLoss(status) ? absl::OkStatus() : status;
}

absl::Status Folder::OpenStore(std::optional<StoreKind> wanted) {
  const bool has_file = Exists(FilePath(path_));
  const bool has_rocksdb = Exists(HeadPath(path_));
  const bool prefer_rocksdb = has_rocksdb || (!has_file && CheckRocksDbIsBuiltIn().ok());
  kind_ = wanted.value_or(prefer_rocksdb ? StoreKind::kRocksDb : StoreKind::kFile);
  const bool rocksdb = kind_ == StoreKind::kRocksDb;
  // The other store's snapshot would go stale unnoticed.
  if (rocksdb ? has_file : has_rocksdb) {
    return absl::FailedPreconditionError(absl::StrFormat(
        "%s holds a snapshot of the \"%s\" store, not \"%s\"; choose that store, or copy it to a "
        "new folder with `slabctl snapshot import`",
        path_, StoreKindName(rocksdb ? StoreKind::kFile : StoreKind::kRocksDb),
        StoreKindName(kind_)));
  }
  absl::StatusOr<std::unique_ptr<Store>> store =
      rocksdb ? OpenRocksDbStore(path_) : OpenFileStore(FilePath(path_));
  if (!store.ok()) return store.status();
  store_ = *std::move(store);
  return absl::OkStatus();
}

absl::Status Folder::SetCasLimit(uint64_t limit) {
  const std::string bytes = EncodeHeader(kStateMagic, std::array{limit});
  if (!state_.is_open()) {
    absl::StatusOr<File> file = OpenOrCreate(StatePath(path_), bytes);
    if (!file.ok()) return file.status();
    state_ = *std::move(file);
  }
  SLAB_RETURN_IF_ERROR(state_.Write(0, bytes));
  SLAB_RETURN_IF_ERROR(state_.Sync());
  cas_limit_ = limit;
  return absl::OkStatus();
}

absl::StatusOr<std::string> Folder::SetAsideDamaged() {
  std::string aside;
  for (int number = 1; aside.empty() || Exists(aside); ++number) {
    aside = absl::StrFormat("%s/damaged-%d", path_, number);
  }
  SLAB_RETURN_IF_ERROR(MakeFolder(aside));
  SLAB_RETURN_IF_ERROR(store_->SetAside(aside));
  return aside;
}

}  // namespace slabcached::snapshot
