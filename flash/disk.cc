#include "flash/disk.h"

#include <fcntl.h>
#include <linux/aio_abi.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <string>
#include <utility>

namespace slabcached::flash {
namespace {

constexpr size_t kSectorSize = 512;

// A thread's queue for the kernel's asynchronous I/O, which containers allow where io_uring is not.
class AioQueue {
 public:
  AioQueue() { syscall(SYS_io_setup, kMostReadsAtOnce, &context_); }
  AioQueue(const AioQueue&) = delete;
  AioQueue& operator=(const AioQueue&) = delete;
  ~AioQueue() {
    if (context_ != 0) syscall(SYS_io_destroy, context_);
  }

  // Returns a bit for each that was read whole.
  uint64_t Read(int fd, std::span<const DiskRead> reads) {
    std::array<iocb, kMostReadsAtOnce> blocks{};
    std::array<iocb*, kMostReadsAtOnce> list{};
    for (size_t i = 0; i < reads.size(); ++i) {
      iocb& block = *(list[i] = &blocks[i]);
      block.aio_data = i;
      block.aio_lio_opcode = IOCB_CMD_PREAD;
      block.aio_fildes = fd;
      block.aio_buf = reinterpret_cast<uintptr_t>(reads[i].into.data());
      block.aio_nbytes = reads[i].into.size();
      block.aio_offset = static_cast<int64_t>(reads[i].offset);
    }
    uint64_t whole = 0;
    std::array<io_event, kMostReadsAtOnce> events{};
    for (int64_t left = syscall(SYS_io_submit, context_, reads.size(), list.data()); left > 0;) {
      const int64_t ended = syscall(SYS_io_getevents, context_, left, left, events.data(), nullptr);
      if (ended < 0 && errno == EINTR) continue;
      if (ended < 0) {
        // This waits until the kernel has done with the buffers.
        syscall(SYS_io_destroy, std::exchange(context_, 0));
        break;
      }
      for (const io_event& event : std::span(events).first(ended)) {
        if (std::cmp_equal(event.res, reads[event.data].into.size()))
          whole |= uint64_t{1} << event.data;
      }
      left -= ended;
    }
    return whole;
  }

 private:
  aio_context_t context_ = 0;  // If there is none, nothing is read.
};

class FileDisk final : public Disk {
 public:
  FileDisk(int fd, std::string path) : fd_(fd), path_(std::move(path)) {
    const int flags = fcntl(fd_, F_GETFL);
    direct_ = fcntl(fd_, F_SETFL, flags | O_DIRECT) == 0;
    if (direct_ && !ReadsInPiecesOf(kBlockSize)) {
      fcntl(fd_, F_SETFL, flags);
      direct_ = false;
    }
    if (!direct_) posix_fadvise(fd_, 0, 0, POSIX_FADV_RANDOM);
    if (!direct_ || HasSmallSectors()) alignment_ = kSectorSize;
  }
  ~FileDisk() override {
    if (claim_ >= 0) close(claim_);
    close(fd_);
  }

  absl::Status Lock() override {
    if (flock(fd_, LOCK_EX | LOCK_NB) == 0) return Claim();
    return errno == EWOULDBLOCK ? absl::FailedPreconditionError("it is already in use")
                                : absl::ErrnoToStatus(errno, "cannot lock it");
  }
  void Unlock() override {
    if (claim_ >= 0) close(std::exchange(claim_, -1));
    flock(fd_, LOCK_UN);
  }

  // Looks at the start of each stretch that is no hole, and now and then within a long one.
  bool HasDataFrom(uint64_t offset) override {
    constexpr off_t kLooks = 4096;
    struct stat status {};
    if (fstat(fd_, &status) != 0 || !S_ISREG(status.st_mode)) return false;
    alignas(kBlockSize) std::array<char, kBlockSize> block;
    constexpr auto kBlock = static_cast<off_t>(kBlockSize);
    const off_t stride = std::max(status.st_size / kLooks, kBlock);
    for (auto at = static_cast<off_t>(offset); (at = lseek(fd_, at, SEEK_DATA)) >= 0;
         at += stride) {
      if (!Read(at / kBlock * kBlock, block).ok()) return false;
      if (std::ranges::any_of(block, [](char byte) { return byte != 0; })) return true;
    }
    return false;
  }

  absl::Status Resize(uint64_t size) override {
    struct stat status {};
    if (fstat(fd_, &status) != 0) return absl::ErrnoToStatus(errno, "cannot examine it");
    const auto length = static_cast<off_t>(size);
    if (S_ISBLK(status.st_mode)) {
      return lseek(fd_, 0, SEEK_END) >= length ? absl::OkStatus()
                                               : absl::OutOfRangeError("the device is smaller");
    }
    if (status.st_size != length && ftruncate(fd_, length) != 0)
      return absl::ErrnoToStatus(errno, "cannot set its size");
    const uint64_t held = status.st_blocks * kSectorSize;
    if (held >= size) return absl::OkStatus();
    // An allocation that fails would keep all the room that there was.
    struct statvfs room {};
    if (fstatvfs(fd_, &room) == 0 && room.f_blocks != 0 &&
        room.f_bavail * room.f_frsize < size - held) {
      return absl::ResourceExhaustedError("the file system has too little room");
    }
    return fallocate(fd_, 0, 0, length) == 0 || errno == EOPNOTSUPP
               ? absl::OkStatus()
               : absl::ErrnoToStatus(errno, "cannot allocate it");
  }

  size_t read_alignment() const override { return alignment_; }

  absl::Status Read(uint64_t offset, std::span<char> into) override {
    while (!into.empty()) {
      const ssize_t count = pread(fd_, into.data(), into.size(), static_cast<off_t>(offset));
      if (count < 0 && errno == EINTR) continue;
      if (count < 0) return absl::ErrnoToStatus(errno, "cannot read");
      into = into.subspan(count);
      offset += count;
      if (count == 0 || count % alignment_ != 0) break;
    }
    std::ranges::fill(into, 0);
    return absl::OkStatus();
  }

  void ReadAll(std::span<DiskRead> reads) override {
    uint64_t whole = 0;
    if (direct_ && reads.size() > 1) {
      thread_local AioQueue queue;
      whole = queue.Read(fd_, reads);
    }
    for (size_t i = 0; i < reads.size(); ++i) {
      if ((whole >> i & 1) == 0) reads[i].status = Read(reads[i].offset, reads[i].into);
    }
  }

  absl::Status Write(uint64_t offset, std::span<const char> bytes) override {
    while (!bytes.empty()) {
      const ssize_t count = pwrite(fd_, bytes.data(), bytes.size(), static_cast<off_t>(offset));
      if (count < 0 && errno == EINTR) continue;
      if (count <= 0) return absl::ErrnoToStatus(count < 0 ? errno : ENOSPC, "cannot write");
      bytes = bytes.subspan(count);
      offset += count;
    }
    return absl::OkStatus();
  }

 private:
  // The kernel knows if a device is mounted, swapped to, or part of an array.
  absl::Status Claim() {
    struct stat status {};
    if (fstat(fd_, &status) != 0 || !S_ISBLK(status.st_mode)) return absl::OkStatus();
    claim_ = open(path_.c_str(), O_RDONLY | O_EXCL | O_CLOEXEC);
    if (claim_ >= 0 || errno != EBUSY) return absl::OkStatus();
    Unlock();
    return absl::FailedPreconditionError("the system is using it");
  }

  bool ReadsInPiecesOf(size_t size) const {
    alignas(kBlockSize) std::array<char, kBlockSize> block;
    return pread(fd_, block.data(), size, 0) >= 0 || errno != EINVAL;
  }

  // A read of an empty file, or of a hole, succeeds whatever its alignment.
  bool HasSmallSectors() const {
#ifdef STATX_DIOALIGN
    struct statx status {};
    if (statx(fd_, "", AT_EMPTY_PATH, STATX_DIOALIGN, &status) == 0 &&
        (status.stx_mask & STATX_DIOALIGN) != 0) {
      return status.stx_dio_offset_align <= kSectorSize;
    }
#endif
    return false;
  }

  const int fd_;
  const std::string path_;
  int claim_ = -1;
  bool direct_ = false;
  size_t alignment_ = kBlockSize;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Disk>> OpenDisk(const std::string& path) {
  struct stat status {};
  if (stat(path.c_str(), &status) == 0 && !S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode))
    return absl::InvalidArgumentError("it is neither a file nor a block device");
  const int fd = open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
  if (fd < 0) return absl::ErrnoToStatus(errno, "cannot open it");
  return std::make_unique<FileDisk>(fd, path);
}

}  // namespace slabcached::flash
