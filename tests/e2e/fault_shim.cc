// Preloaded into one server, this gives it alone a wall clock that jumps, a disk that stalls and
// a shortage of rings.
// A test steers it through names in the server's working directory, which take no descriptor:
//
//   clock-offset   a symbolic link, whose target is the seconds to add to the wall clock
//   stall-disk     while it exists, syncs wait
//   disk-stalled   appears once a sync has waited
//   slow-reads     while it exists, each large read by the thread that restores takes 100 ms
//   one-ring       while it exists, only the first io_uring can be made

#include <dlfcn.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <cstdlib>
#include <cstring>
#include <ctime>

namespace {

time_t ClockOffset() {
  const int error = errno;
  char target[32] = {};
  const bool found = readlink("clock-offset", target, sizeof target - 1) > 0;
  errno = error;
  return found ? std::strtol(target, nullptr, 10) : 0;
}

int SyncAfterStall(int call, int fd) {
  while (access("stall-disk", F_OK) == 0) {
    mkdir("disk-stalled", S_IRWXU);
    usleep(5000);
  }
  return static_cast<int>(syscall(call, fd));
}

}  // namespace

// NOLINTBEGIN(readability-*): the C library has chosen these names.
extern "C" int clock_gettime(clockid_t clock, timespec* time) noexcept {
  const int result = static_cast<int>(syscall(SYS_clock_gettime, clock, time));
  if (result == 0 && clock == CLOCK_REALTIME) time->tv_sec += ClockOffset();
  return result;
}

extern "C" int io_uring_queue_init_params(unsigned entries, void* ring, void* params) {
  static std::atomic<int> rings{0};
  if (++rings > 1 && access("one-ring", F_OK) == 0) return -ENOMEM;
  const auto real = reinterpret_cast<decltype(&io_uring_queue_init_params)>(
      dlsym(RTLD_NEXT, "io_uring_queue_init_params"));
  return real(entries, ring, params);
}

extern "C" ssize_t pread(int fd, void* out, size_t size, off_t offset) {
  char thread[16] = {};
  if (size > 10'000 && prctl(PR_GET_NAME, thread) == 0 &&
      std::strcmp(thread, "snapshot-save") == 0 && access("slow-reads", F_OK) == 0) {
    usleep(100'000);
  }
  return syscall(SYS_pread64, fd, out, size, offset);
}

extern "C" int fsync(int fd) { return SyncAfterStall(SYS_fsync, fd); }
extern "C" int fdatasync(int fd) { return SyncAfterStall(SYS_fdatasync, fd); }
// NOLINTEND(readability-*)
