#include "snapshot/stores/folder.h"

#include <array>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"
#include "snapshot/errors.h"
#include "snapshot/format/encoding.h"
#include "snapshot/stores/file_store.h"
#include "snapshot/stores/rocksdb_store.h"

namespace slabcached::snapshot {
namespace {

constexpr char kStateName[] = "slabcached.state";
constexpr std::string_view kStateMagic = "SLABSTAT";
// A built-in store is known by its files. Any other is named in this one, on a line of its own.
constexpr char kMarkerName[] = "slabcached.store";
// It has this name until the store's first save, and binds the folder to nothing.
constexpr char kTrialMarkerName[] = "slabcached.store.unused";
constexpr uint64_t kLongestMarker = 64;
constexpr char kUnjournaledName[] = "slabcached.unjournaled";

std::string FilePath(const std::string& folder) { return folder + "/" + kFileStoreName; }
std::string MarkerPath(const std::string& folder) { return folder + "/" + kMarkerName; }
std::string TrialPath(const std::string& folder) { return folder + "/" + kTrialMarkerName; }
std::string HeadPath(const std::string& folder) { return folder + "/" + kRocksDbHeadName; }

bool IsSnapshotFolder(const std::string& path) {
  return Exists(Folder::StatePath(path)) || Exists(MarkerPath(path)) || Exists(TrialPath(path)) ||
         StartsWithMagic(FilePath(path), kFileStoreMagic) ||
         StartsWithMagic(HeadPath(path), kRocksDbHeadMagic);
}

// A head that cannot be read may have a snapshot.
bool HasRocksDbSnapshot(const std::string& folder) {
  const absl::StatusOr<File> file = File::Open(HeadPath(folder), File::Mode::kRead);
  if (!file.ok()) return Exists(HeadPath(folder));
  RocksDbHead head{};
  return !file->ReadHeader(kRocksDbHeadMagic, head).ok() || head[kPublished] != 0;
}

absl::StatusOr<std::string> ReadMarker(const std::string& path) {
  const absl::StatusOr<File> file = File::Open(path, File::Mode::kRead);
  if (!file.ok()) return file.status();
  const absl::StatusOr<uint64_t> size = file->Size();
  if (!size.ok()) return size.status();
  std::string name;
  SLAB_RETURN_IF_ERROR(file->Read(0, std::min(*size, kLongestMarker), name));
  absl::StripAsciiWhitespace(&name);
  if (IsStoreName(name)) return name;
  return absl::FailedPreconditionError(path +
                                       " is damaged: it must hold the name of the folder's store");
}

}  // namespace

std::string Folder::StatePath(const std::string& folder) { return folder + "/" + kStateName; }

absl::StatusOr<Folder> Folder::OpenForReading(const std::string& path, const StoreRegistry& stores,
                                              const StoreOptions& options) {
  Folder folder(path);
  SLAB_RETURN_IF_ERROR(folder.Open(/*writing=*/false, stores, {.options = options}));
  return folder;
}

absl::StatusOr<Folder> Folder::OpenForWriting(const std::string& path, const StoreRegistry& stores,
                                              const StoreChoice& choice) {
  if (Exists(path) && !IsFolder(path)) {
    return absl::FailedPreconditionError(path + " is not a folder");
  }
  SLAB_RETURN_IF_ERROR(choice.Check(stores));
  SLAB_RETURN_IF_ERROR(MakeFolder(path));
  Folder folder(path);
  SLAB_RETURN_IF_ERROR(folder.Open(/*writing=*/true, stores, choice));
  if (Exists(path + "/" + kUnjournaledName)) {
    SLAB_RETURN_IF_ERROR(folder.store().Drop());
    SLAB_RETURN_IF_ERROR(folder.SetUnjournaled(false));
  }
  return folder;
}

Folder Folder::Awaited(const std::string& path, const std::string& store_name) {
  Folder folder(path);
  folder.store_name_ = store_name;
  return folder;
}

absl::Status Folder::Take(const StoreRegistry& stores, const StoreOptions& options) {
  SLAB_RETURN_IF_ERROR(MakeFolder(path_));
  return Open(/*writing=*/true, stores, {.name = store_name_, .options = options});
}

absl::Status Folder::SetUnjournaled(bool unjournaled) const {
  const std::string path = path_ + "/" + kUnjournaledName;
  // Not synced: it is for when the disk is slow.
  return unjournaled ? File::Open(path, File::Mode::kCreate).status() : RemoveAll(path);
}

void Folder::LetGo() {
  store_.reset();
  state_ = {};
  lock_ = {};
}

absl::Status Folder::Open(bool writing, const StoreRegistry& stores, const StoreChoice& choice) {
  SLAB_RETURN_IF_ERROR(lock_.Take(path_, writing));
  const bool is_new = !IsSnapshotFolder(path_);
  SLAB_RETURN_IF_ERROR(is_new ? CheckEmpty() : ReadState(writing));
  const absl::StatusOr<const StoreType*> type = ChooseStore(stores, choice.name);
  if (!type.ok()) return type.status();
  SLAB_RETURN_IF_ERROR(OpenStore(**type, choice.options, writing));
  if (!writing) return absl::OkStatus();
  SLAB_RETURN_IF_ERROR(RemoveTracesOfOthers());
  if (!is_new && !Exists(TrialPath(path_))) return absl::OkStatus();
  std::string manifest;
  if (absl::IsNotFound(store_->ReadManifest(manifest))) {
    return is_new ? SetCasLimit(0) : absl::OkStatus();
  }
  // A snapshot that is kept elsewhere can outlive its folder. The limit is then lost, and not 0.
  if (!is_new) cas_limit_.reset();
  return PrepareForSave();
}

absl::Status Folder::RemoveTracesOfOthers() const {
  if (kind() != kOtherStore) SLAB_RETURN_IF_ERROR(RemoveAll(TrialPath(path_)));
  if (kind() == StoreKind::kRocksDb || !Exists(HeadPath(path_))) return absl::OkStatus();
  for (const char* name : {"/rocksdb", "/rocksdb.partial"}) {
    SLAB_RETURN_IF_ERROR(RemoveAll(path_ + name));
  }
  return RemoveAll(HeadPath(path_));
}

absl::Status Folder::PrepareForSave() {
  SLAB_RETURN_IF_ERROR(MakeFolder(path_));
  SLAB_RETURN_IF_ERROR(lock_.Take(path_, /*exclusive=*/true));
  if (cas_limit_ && !state_.CheckInPlace().ok()) SLAB_RETURN_IF_ERROR(SetCasLimit(*cas_limit_));
  if (kind() != kOtherStore || Exists(MarkerPath(path_))) return absl::OkStatus();
  SLAB_RETURN_IF_ERROR(OpenOrCreate(MarkerPath(path_), store_name_ + "\n").status());
  return RemoveAll(TrialPath(path_));
}

absl::Status Folder::CheckEmpty() const {
  const absl::StatusOr<std::vector<std::string>> names = ListFolder(path_);
  if (!names.ok()) return names.status();
  for (const std::string& name : *names) {
    // The root of a file system has the first, and a kill during the first start leaves the others.
    if (name == "lost+found" || name == kUnjournaledName ||
        name == std::string(kStateName) + kPartialSuffix ||
        name == std::string(kMarkerName) + kPartialSuffix ||
        name == std::string(kTrialMarkerName) + kPartialSuffix) {
      continue;
    }
    return absl::FailedPreconditionError(absl::StrFormat(
        "%s is neither empty nor a slabcached snapshot folder: it holds \"%s\"", path_, name));
  }
  return absl::OkStatus();
}

absl::Status Folder::ReadState(bool writing) {
  absl::StatusOr<File> file =
      File::Open(StatePath(path_), writing ? File::Mode::kUpdate : File::Mode::kRead);
  std::array<uint64_t, 1> fields{};
  absl::Status status = file.status();
  if (status.ok()) {
    SLAB_RETURN_IF_ERROR(file->Lock(writing));
    state_ = *std::move(file);
    status = state_.ReadHeader(kStateMagic, fields);
  }
  if (status.ok()) cas_limit_ = fields[0];
  return absl::IsNotFound(status) || absl::IsDataLoss(status) ? absl::OkStatus() : status;
}

absl::StatusOr<std::vector<std::string>> Folder::FindUsers() const {
  std::vector<std::string> users;
  if (HasRocksDbSnapshot(path_)) users.emplace_back(StoreKindName(StoreKind::kRocksDb));
  if (Exists(FilePath(path_))) users.emplace_back(StoreKindName(StoreKind::kFile));
  if (!Exists(MarkerPath(path_))) return users;
  absl::StatusOr<std::string> marked = ReadMarker(MarkerPath(path_));
  if (!marked.ok()) return marked.status();
  users.push_back(*std::move(marked));
  return users;
}

absl::StatusOr<const StoreType*> Folder::ChooseStore(const StoreRegistry& stores,
                                                     const std::string& wanted) const {
  const absl::StatusOr<std::vector<std::string>> users = FindUsers();
  if (!users.ok()) return users.status();
  std::string name = wanted;
  if (name.empty()) name = users->empty() ? stores.Default().name : users->front();
  for (const std::string& user : *users) {
    if (user == name) continue;
    // The other store's snapshot would go stale unnoticed.
    return absl::FailedPreconditionError(absl::StrFormat(
        "%s holds a snapshot of the \"%s\" store, not \"%s\"; choose that store, or copy it to a "
        "new folder with `slabctl snapshot import`",
        path_, user, name));
  }
  absl::StatusOr<const StoreType*> type = stores.Find(name);
  if (type.ok()) return type;
  return absl::FailedPreconditionError(absl::StrFormat(
      "%s is for a store that this program lacks: %s", path_, type.status().message()));
}

absl::Status Folder::OpenStore(const StoreType& type, const StoreOptions& options, bool writing) {
  SLAB_RETURN_IF_ERROR(type.Check(options));
  if (store_name_.empty()) store_name_ = type.name;
  // First, so that files which the store makes here are never taken for someone else's.
  const std::string marker = TrialPath(path_);
  const bool marking =
      writing && kind() == kOtherStore && !Exists(MarkerPath(path_)) && !Exists(marker);
  if (marking) SLAB_RETURN_IF_ERROR(OpenOrCreate(marker, "").status());
  absl::StatusOr<std::unique_ptr<Store>> store =
      type.open({.folder = path_, .options = options, .writable = writing});
  if (!store.ok()) {
    const absl::StatusOr<std::vector<std::string>> names = ListFolder(path_);
    if (marking && names.ok() && names->size() == 1) RemoveAll(marker).IgnoreError();
    return store.status();
  }
  store_ = *std::move(store);
  return absl::OkStatus();
}

absl::Status Folder::SetCasLimit(uint64_t limit) {
  const std::string bytes = EncodeHeader(kStateMagic, std::array{limit});
  if (!state_.CheckInPlace().ok()) {
    absl::StatusOr<File> file = OpenOrCreate(StatePath(path_), bytes);
    if (!file.ok()) return file.status();
    SLAB_RETURN_IF_ERROR(file->Lock(/*exclusive=*/true));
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
  const absl::Status moved = store_->SetAside(aside);
  if (moved.ok()) return aside;
  if (absl::IsUnimplemented(moved)) RemoveAll(aside).IgnoreError();
  return moved;
}

}  // namespace slabcached::snapshot
