#ifndef SLABCACHED_FLASH_LOG_BUFFER_H_
#define SLABCACHED_FLASH_LOG_BUFFER_H_

#include <cstdint>
#include <memory>
#include <new>
#include <span>

#include "flash/disk.h"

namespace slabcached::flash {

constexpr uint64_t RoundDown(uint64_t size, uint64_t unit) { return size / unit * unit; }
constexpr uint64_t RoundUp(uint64_t size, uint64_t unit) {
  return RoundDown(size + unit - 1, unit);
}

// Memory that a Disk can read into and write from. It starts with any content.
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(size_t size) : memory_(new char[size + kBlockSize]), size_(size) {}

  char* data() const {
    const auto address = reinterpret_cast<uintptr_t>(memory_.get());
    return memory_.get() + (RoundUp(address, kBlockSize) - address);
  }
  size_t size() const { return memory_ != nullptr ? size_ : 0; }
  std::span<char> span() const { return {data(), size()}; }

 private:
  // Aligning by hand leaves the heap no small holes.
  std::unique_ptr<char[]> memory_;
  size_t size_ = 0;
};

}  // namespace slabcached::flash

#endif  // SLABCACHED_FLASH_LOG_BUFFER_H_
