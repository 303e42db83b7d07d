#include "snapshot/stores/folder_lock.h"

#include <utility>

#include "snapshot/errors.h"

namespace slabcached::snapshot {

FolderLock::Holder FolderLock::Probe(const std::string& path) {
  const absl::StatusOr<File> folder = File::Open(path, File::Mode::kRead);
  if (!folder.ok() || !absl::IsFailedPrecondition(folder->Lock(/*exclusive=*/true))) {
    return Holder::kNone;
  }
  return folder->SeesFlag() ? Holder::kStopping : Holder::kRunning;
}

absl::Status FolderLock::Take(const std::string& path, bool exclusive) {
  if (folder_.is_open() && folder_.CheckInPlace().ok()) return absl::OkStatus();
  absl::StatusOr<File> folder = File::Open(path, File::Mode::kRead);
  if (!folder.ok()) return folder.status();
  SLAB_RETURN_IF_ERROR(folder->Lock(exclusive));
  folder_ = *std::move(folder);
  return absl::OkStatus();
}

}  // namespace slabcached::snapshot
