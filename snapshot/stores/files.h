// The few file operations that snapshots need. Errors name the path and the cause. Whatever is made
// here is private to the user.

#ifndef SLABCACHED_SNAPSHOT_STORES_FILES_H_
#define SLABCACHED_SNAPSHOT_STORES_FILES_H_

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace slabcached::snapshot {

// Ends the name of whatever is still being written.
inline constexpr char kPartialSuffix[] = ".partial";

// An open file or folder. Reads and writes name their offset, and are safe from any thread.
class File {
 public:
  enum class Mode : uint8_t { kRead, kUpdate, kCreate };

  // kCreate makes an empty file, in place of any that is there. kNotFound if there is none to open.
  static absl::StatusOr<File> Open(const std::string& path, Mode mode);

  File() = default;
  File(File&& other) noexcept { *this = std::move(other); }
  File& operator=(File&& other) noexcept;
  ~File();

  bool is_open() const { return descriptor_ >= 0; }
  absl::StatusOr<uint64_t> Size() const;
  // kDataLoss if the file ends too soon.
  absl::Status Read(uint64_t offset, uint64_t size, std::string& out) const;
  absl::Status ReadHeader(std::string_view magic, std::span<uint64_t> fields) const;
  absl::Status Write(uint64_t offset, std::string_view bytes) const;
  // Starts writing to the disk, so that a later Sync, of this file or another, has little to do.
  void StartWriteback() const;
  absl::Status Sync() const;
  absl::Status Truncate(uint64_t size) const;
  // An error if someone has removed or replaced it, so that what is written would never be read.
  absl::Status CheckInPlace() const;
  absl::Status RenameTo(const std::string& path);
  // Holds an advisory lock until the file is closed. kFailedPrecondition if someone else has it.
  absl::Status Lock(bool exclusive) const;
  // A sign to other processes, apart from the lock, that lasts until the file is closed.
  void RaiseFlag() const;
  bool SeesFlag() const;

 private:
  std::string path_;
  int descriptor_ = -1;
};

// Opens a file for update. A missing one is first made, atomically and durably, with these bytes.
absl::StatusOr<File> OpenOrCreate(const std::string& path, std::string_view bytes);

bool Exists(const std::string& path);
bool IsFolder(const std::string& path);
bool IsSameFile(const std::string& a, const std::string& b);
bool StartsWithMagic(const std::string& path, std::string_view magic);
std::string ParentOf(const std::string& path);

// Makes any missing parents too.
absl::Status MakeFolder(const std::string& path);
absl::StatusOr<std::vector<std::string>> ListFolder(const std::string& path);
// Makes the creation, renaming or removal of `path` durable.
absl::Status SyncParent(const std::string& path);
// These two succeed if there is nothing at `path`.
absl::Status RemoveAll(const std::string& path);
absl::Status MoveInto(const std::string& path, const std::string& folder);

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_STORES_FILES_H_
