// How the flash is set up; docs/flash.md describes each setting. Sizes are in bytes.

#ifndef SLABCACHED_FLASH_SETTINGS_H_
#define SLABCACHED_FLASH_SETTINGS_H_

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace slabcached::flash {

inline constexpr uint64_t kSmallestFile = uint64_t{16} << 20;
inline constexpr uint64_t kLargestFlash = uint64_t{16} << 40;
inline constexpr uint64_t kLargestSegment = uint64_t{1} << 30;

struct File {
  std::string path;
  uint64_t size = 0;

  bool operator==(const File&) const = default;
};

struct Settings {
  std::vector<File> files{};
  uint64_t write_budget = 0;  // For each second; 0 is no limit.
  uint64_t min_value_size = 256;
  // A multiple of 4 KiB, and halved until the files hold a few; 0 suits it to the files.
  uint64_t segment_size = 0;
  // Segments that are suited to the files hold a value of this size, if there is room for that.
  uint64_t largest_value = 0;
  // Each gives the disk many reads at once.
  uint32_t read_threads = 2;

  uint64_t size() const {
    uint64_t total = 0;
    for (const File& file : files) total += file.size;
    return total;
  }
  bool operator==(const Settings&) const = default;
};

// A tenant's part of the flash.
struct Quota {
  // Below this it loses no value to make room.
  uint64_t reserve = 0;
  // 0 keeps it off the disk.
  std::optional<uint64_t> limit{};

  bool operator==(const Quota&) const = default;
};

}  // namespace slabcached::flash

#endif  // SLABCACHED_FLASH_SETTINGS_H_
