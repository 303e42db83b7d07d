// Keeps CAS values from being given out twice. The folder always records a limit well above the
// values in use, and the next run starts from that limit, whatever became of the snapshot.

#ifndef SLABCACHED_SNAPSHOT_LIVE_CAS_LEASE_H_
#define SLABCACHED_SNAPSHOT_LIVE_CAS_LEASE_H_

#include <cstdint>
#include <memory>
#include <vector>

#include "absl/status/status.h"
#include "base/clock.h"
#include "base/mutex.h"
#include "snapshot/stores/folder.h"
#include "tenants/tenant.h"

namespace slabcached::snapshot {

// Safe from any thread. The folder must outlive it.
class CasLease {
 public:
  CasLease(Folder& folder, const base::Clock& clock);

  // Covers just these tenants from now on. A new one starts above every value given out so far,
  // since it may have had this name before.
  void Cover(std::vector<std::shared_ptr<tenants::Tenant>> tenants);
  // Above every value given out so far, and the same as an earlier process tells it.
  uint64_t ceiling();
  void RaiseFloor(uint64_t floor);
  // Moves the limit on if it is near. Call it before serving, then every few seconds.
  absl::Status Renew();
  // After the last write: hands back the values that were not used.
  void Release();

  // As in Folder, which only one thread at a time may use for these.
  absl::Status PrepareForSave();
  void AnnounceStop();

 private:
  uint64_t Ceiling() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  base::Mutex mutex_;
  Folder& folder_ ABSL_GUARDED_BY(mutex_);
  uint64_t floor_ ABSL_GUARDED_BY(mutex_);
  std::vector<std::shared_ptr<tenants::Tenant>> tenants_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_LIVE_CAS_LEASE_H_
