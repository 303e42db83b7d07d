// One file or device, behind an interface so that tests can fill, slow, fail and damage it.

#ifndef SLABCACHED_FLASH_DISK_H_
#define SLABCACHED_FLASH_DISK_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace slabcached::flash {

// Writes, and all buffers, are aligned to this.
inline constexpr size_t kBlockSize = 4096;

struct DiskRead {
  uint64_t offset = 0;
  std::span<char> into;
  absl::Status status{};
};

inline constexpr size_t kMostReadsAtOnce = 32;

// Safe from any thread. Calls may block.
class Disk {
 public:
  virtual ~Disk() = default;

  // Keeps other processes from writing. kFailedPrecondition if one has it. Does not wait.
  virtual absl::Status Lock() = 0;
  virtual void Unlock() = 0;
  // Makes it this large, if it can. Writes may succeed even if this fails.
  virtual absl::Status Resize(uint64_t size) = 0;

  // Whether it is a file that seems to have more than zeros from here on.
  virtual bool HasDataFrom(uint64_t /*offset*/) { return false; }

  // What the offsets and sizes of reads are multiples of. It divides kBlockSize.
  virtual size_t read_alignment() const = 0;
  // What lies past the end reads as zeros.
  virtual absl::Status Read(uint64_t offset, std::span<char> into) = 0;
  // Up to kMostReadsAtOnce, at the same time if it can.
  virtual void ReadAll(std::span<DiskRead> reads) {
    for (DiskRead& read : reads) read.status = Read(read.offset, read.into);
  }
  virtual absl::Status Write(uint64_t offset, std::span<const char> bytes) = 0;
};

using DiskOpener = std::function<absl::StatusOr<std::unique_ptr<Disk>>(const std::string& path)>;

// A file, which is made if there is none, or a block device. It bypasses the kernel's cache where
// the file system allows.
absl::StatusOr<std::unique_ptr<Disk>> OpenDisk(const std::string& path);

}  // namespace slabcached::flash

#endif  // SLABCACHED_FLASH_DISK_H_
