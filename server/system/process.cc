#include "server/system/process.h"

#include <fcntl.h>
#include <malloc.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <fstream>
#include <tuple>

#include "absl/strings/str_format.h"
#include "server/config/text_file.h"

namespace slabcached::server {
namespace {

void WarnOfErrno(base::Log& log, const std::string& what) {
  log.Warning(std::string(absl::ErrnoToStatus(errno, what).message()));
}

// Raises the hard limit to `wanted` if that is allowed, and the soft limit to the hard one.
rlim_t Raise(int resource, rlim_t wanted) {
  rlimit limit{};
  getrlimit(resource, &limit);
  const rlimit higher{.rlim_cur = wanted, .rlim_max = wanted};
  if (wanted > limit.rlim_max && setrlimit(resource, &higher) == 0) return wanted;
  const rlimit hard{.rlim_cur = limit.rlim_max, .rlim_max = limit.rlim_max};
  return setrlimit(resource, &hard) == 0 ? limit.rlim_max : limit.rlim_cur;
}

[[noreturn]] void AwaitChild(pid_t child, int pipe) {
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, nullptr);
  char ready = 0;
  if (TEMP_FAILURE_RETRY(read(pipe, &ready, 1)) == 1) _exit(EXIT_SUCCESS);
  int status = 0;
  const bool exited = TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) == child && WIFEXITED(status);
  _exit(exited ? WEXITSTATUS(status) : EXIT_FAILURE);
}

}  // namespace

void FillStandardDescriptors() {
  int null = 0;
  do {
    null = open("/dev/null", O_RDWR);
  } while (null >= 0 && null <= STDERR_FILENO);
  close(null);
}

void TuneHeap() {
#ifdef __GLIBC__
  // With a heap for each thread, the peaks of all the workers would add up. Small blocks come from
  // the threads' caches, without the heap's lock.
  mallopt(M_ARENA_MAX, 1);
  // Reusing a freed buffer is several times quicker than faulting in a new mapping.
  mallopt(M_MMAP_THRESHOLD, 4 << 20);
  mallopt(M_TRIM_THRESHOLD, 8 << 20);
#endif
}

absl::StatusOr<int> Daemonize(bool keep_directory) {
  int ends[2];
  const pid_t child = pipe2(ends, O_CLOEXEC) == 0 ? fork() : -1;
  if (child < 0) return absl::ErrnoToStatus(errno, "cannot go to the background");
  close(ends[child == 0 ? 0 : 1]);
  if (child != 0) AwaitChild(child, ends[0]);
  setsid();
  if (!keep_directory && chdir("/") != 0) return absl::ErrnoToStatus(errno, "cannot enter /");
  return ends[1];
}

void ReleaseParent(int parent) {
  // It fails only if the parent has gone.
  std::ignore = write(parent, "", 1);
  close(parent);
}

void RaiseLimits(const config::ProcessConfig& process, base::Log& log) {
  Raise(RLIMIT_NOFILE, 0);
  if (process.lock_memory) Raise(RLIMIT_MEMLOCK, RLIM_INFINITY);
  if (process.core_dumps && Raise(RLIMIT_CORE, RLIM_INFINITY) == 0) {
    log.Warning("-r: the limit on core files is 0, and cannot be raised");
  }
}

void ReserveDescriptors(uint64_t needed, base::Log& log) {
  if (const rlim_t limit = Raise(RLIMIT_NOFILE, needed); limit < needed) {
    log.Warning(absl::StrFormat(
        "max_connections (-c) needs up to %d descriptors, but the limit is %d and cannot be "
        "raised; lower -c, or raise `ulimit -Hn` or LimitNOFILE",
        needed, limit));
  }
}

void ApplyMemoryFlags(const config::ProcessConfig& process, base::Log& log) {
  if (process.lock_memory) {
    // Under a limit, locking future mappings would make allocations fail once it is reached.
    const int future = Raise(RLIMIT_MEMLOCK, 0) == RLIM_INFINITY ? MCL_FUTURE : 0;
    if (mlockall(MCL_CURRENT | MCL_ONFAULT | future) != 0) {
      WarnOfErrno(log, "-k: memory is not locked (it needs `ulimit -l unlimited`)");
    }
  }
  if (process.large_pages) {
    const std::string mode =
        config::ReadTextFile("/sys/kernel/mm/transparent_hugepage/enabled").value_or("[never]");
    if (mode.find("[never]") != std::string::npos) {
      log.Warning("-L: transparent huge pages are off in this kernel");
    }
  }
}

sigset_t StopSignals() {
  sigset_t set;
  sigemptyset(&set);
  for (const int signal : {SIGTERM, SIGINT, SIGUSR1}) sigaddset(&set, signal);
  return set;
}

bool IsStopPending() {
  const sigset_t stop = StopSignals();
  sigset_t pending;
  sigpending(&pending);
  sigandset(&pending, &pending, &stop);
  return sigisemptyset(&pending) == 0;
}

PidFile::PidFile(const std::string& path, base::Log& log) {
  if (path.empty()) return;
  const int file = open(path.c_str(), O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0644);
  const std::string text = absl::StrFormat("%d\n", getpid());
  struct stat kind {};
  if (file < 0 || write(file, text.data(), text.size()) < 0) {
    WarnOfErrno(log, "-P: cannot write " + path);
  } else if (fstat(file, &kind) == 0 && S_ISREG(kind.st_mode)) {  // Never remove /dev/null.
    // Only now, so that in an upgrade the file is never empty.
    std::ignore = ftruncate(file, std::ssize(text));
    written_ = path;
  }
  if (file >= 0) close(file);
}

PidFile::~PidFile() {
  if (written_.empty()) return;
  // A successor that was waiting for the snapshot folder may have written its own by now.
  pid_t named = getpid();
  std::ifstream(written_) >> named;
  if (named == getpid() || named == 0) unlink(written_.c_str());
}

}  // namespace slabcached::server
