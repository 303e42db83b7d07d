// The flash's files as one row of equal segments. Each file is two copies of a header, a table with
// an entry for each of its segments, and the segments. docs/flash.md describes them.

#ifndef SLABCACHED_FLASH_LOG_DEVICE_H_
#define SLABCACHED_FLASH_LOG_DEVICE_H_

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "base/log.h"
#include "flash/disk.h"
#include "flash/log/buffer.h"
#include "flash/settings.h"

namespace slabcached::flash {

using SegmentId = uint32_t;

// What a segment was last opened for.
struct SegmentEntry {
  uint64_t owner = 0;
  // Rises with each opening, across runs. 0 if there has been none.
  uint64_t serial = 0;
  uint64_t generation = 0;
};

struct SegmentRead {
  SegmentId segment = 0;
  DiskRead read;  // Its offset is in the segment.
};

// Reading is safe from any thread, and the rest is for one at a time.
class Device {
 public:
  // The size that segments will have, or why there would be too few.
  static absl::StatusOr<uint64_t> SegmentSizeFor(const Settings& settings);
  // Opens the files, and refuses one that has someone else's data. It neither locks nor writes.
  static absl::StatusOr<std::unique_ptr<Device>> Open(const Settings& settings,
                                                      const DiskOpener& open);

  // Locks the files. kFailedPrecondition if another process has one.
  absl::Status Lock();
  void Unlock();
  // Once locked: the entry of each segment. Files that do not belong together, or were laid out for
  // other settings, are made empty. kUnavailable if the disk fails.
  absl::StatusOr<std::vector<SegmentEntry>> Load(base::Log& log);
  // Gives the files their sizes, which can be slow.
  void Allocate(base::Log& log);

  SegmentId segments() const { return segments_.size(); }
  uint64_t segment_size() const { return segment_size_; }
  size_t read_alignment() const { return read_alignment_; }

  absl::Status Read(SegmentId segment, uint64_t offset, std::span<char> into) const;
  void ReadAll(std::span<SegmentRead> reads) const;
  absl::Status Write(SegmentId segment, uint64_t offset, std::span<const char> bytes);
  absl::Status WriteEntry(SegmentId segment, const SegmentEntry& entry);

 private:
  struct Part {
    File file;
    std::unique_ptr<Disk> disk;
    uint64_t layout = 0;  // A hash of all that decides where its segments lie, and their ids.
    uint64_t segments = 0;
    Buffer table;

    uint64_t start_of_segments() const;
  };
  struct Spot {
    uint32_t part;
    uint32_t index;
  };

  Device() = default;

  absl::Status Format();
  uint64_t CheckOf(SegmentId segment, const SegmentEntry& entry) const;

  std::vector<Part> parts_;
  // The files take turns, so that they share the load.
  std::vector<Spot> segments_;
  uint64_t segment_size_ = 0;
  size_t read_alignment_ = 1;
  uint64_t id_ = 0;  // Random, and new whenever the files are made empty.
};

}  // namespace slabcached::flash

#endif  // SLABCACHED_FLASH_LOG_DEVICE_H_
