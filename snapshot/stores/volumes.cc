#include "snapshot/stores/volumes.h"

#include <filesystem>
#include <utility>

#include "absl/strings/numbers.h"
#include "snapshot/errors.h"
#include "snapshot/format/encoding.h"

namespace slabcached::snapshot {
namespace {

// A snapshot has a volume for each run since its save.
constexpr size_t kMostReaders = 16;

}  // namespace

absl::Status StoreWithVolumeFiles::OpenToAppend(uint64_t volume) {
  if (file_.is_open() && volume == volume_) return file_.CheckInPlace();
  if (!synced_) file_.Sync().IgnoreError();
  const std::string path = PathOf(volume);
  absl::StatusOr<File> file =
      File::Open(path, Exists(path) ? File::Mode::kUpdate : File::Mode::kCreate);
  if (!file.ok()) return file.status();
  const absl::StatusOr<uint64_t> size = file->Size();
  if (!size.ok()) return size.status();
  file_ = *std::move(file);
  volume_ = volume;
  end_ = *size;
  name_synced_ = false;
  return absl::OkStatus();
}

absl::StatusOr<uint64_t> StoreWithVolumeFiles::AppendToVolume(uint64_t volume,
                                                              std::string_view block) {
  base::MutexLock lock(mutex_);
  SLAB_RETURN_IF_ERROR(OpenToAppend(volume));
  std::string size;
  AppendFixed(size, block.size());
  absl::Status status = file_.Write(end_, size);
  if (status.ok()) status = file_.Write(end_ + kFixedSize, block);
  if (!status.ok()) {
    // On a full disk, the journal needs that room more.
    file_.Truncate(end_).IgnoreError();
    return status;
  }
  synced_ = false;
  return std::exchange(end_, end_ + kFixedSize + block.size());
}

absl::Status StoreWithVolumeFiles::ReadVolume(uint64_t volume, uint64_t place, std::string& block) {
  base::MutexLock lock(mutex_);
  if (!readers_.contains(volume)) {
    absl::StatusOr<File> file = File::Open(PathOf(volume), File::Mode::kRead);
    if (absl::IsNotFound(file.status())) return absl::DataLossError(file.status().message());
    if (!file.ok()) return file.status();
    if (readers_.size() == kMostReaders) readers_.erase(readers_.begin());
    readers_[volume] = *std::move(file);
  }
  const File& file = readers_[volume];
  SLAB_RETURN_IF_ERROR(file.Read(place, kFixedSize, block));
  return file.Read(place + kFixedSize, ByteReader(block).Fixed(), block);
}

void StoreWithVolumeFiles::CloseReaders() {
  std::map<uint64_t, File> readers;
  base::MutexLock lock(mutex_);
  // Closing a removed file can take long, so that comes after the lock.
  readers.swap(readers_);
}

void StoreWithVolumeFiles::SyncVolumes() {
  base::MutexLock lock(mutex_);
  if (!std::exchange(synced_, true)) file_.Sync().IgnoreError();
  if (!std::exchange(name_synced_, true)) SyncParent(prefix_).IgnoreError();
}

absl::StatusOr<std::vector<std::string>> StoreWithVolumeFiles::TakePathsBefore(uint64_t volume) {
  {
    base::MutexLock lock(mutex_);
    if (volume_ < volume) {
      file_ = {};
      synced_ = true;
    }
  }
  std::vector<std::string> paths;
  const absl::StatusOr<std::vector<std::string>> names = ListFolder(ParentOf(prefix_));
  if (absl::IsNotFound(names.status())) return paths;
  if (!names.ok()) return names.status();
  const std::string start = std::filesystem::path(prefix_).filename();
  for (const std::string& name : *names) {
    if (!name.starts_with(start)) continue;
    const std::string rest = name.substr(start.size());
    uint64_t number = 0;
    if (absl::SimpleAtoi(rest, &number) && number < volume) paths.push_back(prefix_ + rest);
  }
  return paths;
}

absl::Status StoreWithVolumeFiles::FreeVolumesBefore(uint64_t volume) {
  const absl::StatusOr<std::vector<std::string>> paths = TakePathsBefore(volume);
  if (!paths.ok()) return paths.status();
  absl::Status status;
  for (const std::string& path : *paths) status.Update(RemoveAll(path));
  CloseReaders();
  return status;
}

absl::Status StoreWithVolumeFiles::MoveVolumesInto(const std::string& folder) {
  const absl::StatusOr<std::vector<std::string>> paths = TakePathsBefore(UINT64_MAX);
  if (!paths.ok()) return paths.status();
  CloseReaders();
  for (const std::string& path : *paths) SLAB_RETURN_IF_ERROR(MoveInto(path, folder));
  return absl::OkStatus();
}

}  // namespace slabcached::snapshot
