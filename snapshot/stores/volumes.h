// The volumes of both built-in stores: plain files that only grow. A database would write each of
// their bytes twice or more, and they are most of what the write budget pays for.

#ifndef SLABCACHED_SNAPSHOT_STORES_VOLUMES_H_
#define SLABCACHED_SNAPSHOT_STORES_VOLUMES_H_

#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "base/mutex.h"
#include "snapshot/store.h"
#include "snapshot/stores/files.h"

namespace slabcached::snapshot {

class StoreWithVolumeFiles : public Store {
 public:
  absl::StatusOr<uint64_t> AppendToVolume(uint64_t volume, std::string_view block) final;
  absl::Status ReadVolume(uint64_t volume, uint64_t place, std::string& block) final;
  absl::Status FreeVolumesBefore(uint64_t volume) final;

 protected:
  // A volume's path is `stem`, then ".volume-" and its number.
  explicit StoreWithVolumeFiles(const std::string& stem) : prefix_(stem + ".volume-") {}

  // What this fails to keep is found damaged, and skipped. So there is no error to give, and it
  // comes after the journal's record, which must not wait.
  void SyncVolumes();
  absl::Status MoveVolumesInto(const std::string& folder);

 private:
  std::string PathOf(uint64_t volume) const { return prefix_ + std::to_string(volume); }
  absl::Status OpenToAppend(uint64_t volume) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Also closes the one that is open, if it is among them.
  absl::StatusOr<std::vector<std::string>> TakePathsBefore(uint64_t volume);
  void CloseReaders();

  const std::string prefix_;
  base::Mutex mutex_;
  File file_ ABSL_GUARDED_BY(mutex_);
  // By volume.
  std::map<uint64_t, File> readers_ ABSL_GUARDED_BY(mutex_);
  uint64_t volume_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t end_ ABSL_GUARDED_BY(mutex_) = 0;
  bool synced_ ABSL_GUARDED_BY(mutex_) = true;
  bool name_synced_ ABSL_GUARDED_BY(mutex_) = true;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_STORES_VOLUMES_H_
