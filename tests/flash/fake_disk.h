#ifndef SLABCACHED_TESTS_FLASH_FAKE_DISK_H_
#define SLABCACHED_TESTS_FLASH_FAKE_DISK_H_

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <span>
#include <string>

#include "base/check.h"
#include "flash/disk.h"

namespace slabcached::flash {

// What outlasts a process, and the faults that it has now.
struct Medium {
  std::string bytes;
  uint64_t room = UINT64_MAX;  // Writes past this find the disk full.
  bool reads_fail = false;
  bool writes_fail = false;
  bool loses_writes = false;  // And says that they succeeded.
  const void* holder = nullptr;
  uint64_t reads = 0;
  uint64_t written = 0;
};

// For one thread.
class FakeDisk final : public Disk {
 public:
  explicit FakeDisk(Medium& medium) : medium_(medium) {}
  ~FakeDisk() override { Unlock(); }

  absl::Status Lock() override {
    if (medium_.holder != nullptr) return absl::FailedPreconditionError("it is already in use");
    medium_.holder = this;
    return absl::OkStatus();
  }
  void Unlock() override {
    if (medium_.holder == this) medium_.holder = nullptr;
  }
  absl::Status Resize(uint64_t size) override {
    medium_.bytes.resize(std::min(size, medium_.room));
    return size <= medium_.room ? absl::OkStatus() : absl::ResourceExhaustedError("it is full");
  }
  size_t read_alignment() const override { return 512; }

  absl::Status Read(uint64_t offset, std::span<char> into) override {
    SLAB_CHECK((offset | into.size()) % 512 == 0);
    ++medium_.reads;
    if (medium_.reads_fail) return absl::InternalError("cannot read");
    std::memset(into.data(), 0, into.size());
    if (offset < medium_.bytes.size()) medium_.bytes.copy(into.data(), into.size(), offset);
    return absl::OkStatus();
  }
  absl::Status Write(uint64_t offset, std::span<const char> bytes) override {
    SLAB_CHECK((offset | bytes.size() | reinterpret_cast<uintptr_t>(bytes.data())) % kBlockSize ==
               0);
    SLAB_CHECK(medium_.holder == this);
    if (medium_.writes_fail || offset + bytes.size() > medium_.room)
      return absl::ResourceExhaustedError("cannot write");
    medium_.written += bytes.size();
    if (medium_.loses_writes) return absl::OkStatus();
    medium_.bytes.resize(std::max(medium_.bytes.size(), offset + bytes.size()));
    std::memcpy(medium_.bytes.data() + offset, bytes.data(), bytes.size());
    return absl::OkStatus();
  }

 private:
  Medium& medium_;
};

}  // namespace slabcached::flash

#endif  // SLABCACHED_TESTS_FLASH_FAKE_DISK_H_
