// Keeps a second process out of a snapshot folder.

#ifndef SLABCACHED_SNAPSHOT_STORES_FOLDER_LOCK_H_
#define SLABCACHED_SNAPSHOT_STORES_FOLDER_LOCK_H_

#include <cstdint>
#include <string>

#include "absl/status/status.h"
#include "snapshot/stores/files.h"

namespace slabcached::snapshot {

// Holds a lock on the folder itself, which is there before any file is. That keeps out only this
// machine's processes, since NFS passes no lock on a directory to its server; Folder also locks a
// file. For one thread at a time.
class FolderLock {
 public:
  enum class Holder : uint8_t { kNone, kRunning, kStopping };

  // Who would keep a writer out now.
  static Holder Probe(const std::string& path);

  // Does nothing if it has the folder that is at `path` now. kFailedPrecondition if another has.
  absl::Status Take(const std::string& path, bool exclusive);
  // Lets Probe tell that the folder will soon be free. It needs no room on the disk.
  void AnnounceStop() const { folder_.RaiseFlag(); }

 private:
  File folder_;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_STORES_FOLDER_LOCK_H_
