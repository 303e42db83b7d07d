// What the flags -d, -P, -k, -r and -L and the limit on descriptors ask of the operating
// system. All of it acts on the whole process.

#ifndef SLABCACHED_SERVER_SYSTEM_PROCESS_H_
#define SLABCACHED_SERVER_SYSTEM_PROCESS_H_

#include <csignal>
#include <cstdint>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "base/log.h"
#include "server/config/config.h"

namespace slabcached::server {

// Opens /dev/null on those of descriptors 0 to 2 that are closed, so that no socket takes the
// place of the log.
void FillStandardDescriptors();

// Sets the heap up for buffers that come and go by the megabyte. Call it before any thread starts.
void TuneHeap();

// Forks, and returns in the child alone; call it before any thread starts. The parent waits: it
// exits with 0 once ReleaseParent gets the result, or with the child's status if that ends first.
absl::StatusOr<int> Daemonize(bool keep_directory);
void ReleaseParent(int parent);

// Call it while the process still has its privileges.
void RaiseLimits(const config::ProcessConfig& process, base::Log& log);
// Raises the limit on descriptors if it can, and otherwise warns.
void ReserveDescriptors(uint64_t needed, base::Log& log);
// Call it once the pool is mapped and the threads run.
void ApplyMemoryFlags(const config::ProcessConfig& process, base::Log& log);

// The signals that stop the server, and whether one waits to be taken.
sigset_t StopSignals();
bool IsStopPending();

// Holds the process's id in a file for its own lifetime. As in memcached, a failure only warns.
class PidFile {
 public:
  // An empty path does nothing.
  PidFile(const std::string& path, base::Log& log);
  PidFile(const PidFile&) = delete;
  PidFile& operator=(const PidFile&) = delete;
  ~PidFile();

 private:
  std::string written_;
};

}  // namespace slabcached::server

#endif  // SLABCACHED_SERVER_SYSTEM_PROCESS_H_
