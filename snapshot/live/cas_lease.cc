#include "snapshot/live/cas_lease.h"

#include <algorithm>
#include <utility>

#include "absl/container/flat_hash_set.h"

namespace slabcached::snapshot {
namespace {

// Half of it lasts 32 seconds at the 2^30 values a second that no cache reaches. Each crash skips
// one, so it takes 2^17 crashes to pass 2^53, where clients that use doubles lose precision.
constexpr uint64_t kLease = uint64_t{1} << 36;
// A tenant that has left still answers the requests in hand, and takes fewer values than this.
constexpr uint64_t kPartingValues = uint64_t{1} << 28;

}  // namespace

CasLease::CasLease(Folder& folder, const base::Clock& clock)
    : folder_(folder), floor_(folder.is_open() ? folder.CasLimit(clock.Wall()) : 0) {}

uint64_t CasLease::Ceiling() const {
  uint64_t ceiling = floor_;
  for (const auto& tenant : tenants_) ceiling = std::max(ceiling, tenant->cache().cas_ceiling());
  return ceiling;
}

void CasLease::Cover(std::vector<std::shared_ptr<tenants::Tenant>> tenants) {
  base::MutexLock lock(mutex_);
  floor_ = Ceiling();
  absl::flat_hash_set<const tenants::Tenant*> covered;
  for (const auto& tenant : tenants_) covered.insert(tenant.get());
  for (const auto& tenant : tenants) {
    if (covered.erase(tenant.get()) == 0) tenant->cache().RaiseCasFloor(floor_);
  }
  if (!covered.empty()) floor_ += kPartingValues;
  tenants_ = std::move(tenants);
}

uint64_t CasLease::ceiling() {
  base::MutexLock lock(mutex_);
  return Ceiling();
}

void CasLease::RaiseFloor(uint64_t floor) {
  base::MutexLock lock(mutex_);
  floor_ = std::max(floor_, floor);
}

absl::Status CasLease::Renew() {
  base::MutexLock lock(mutex_);
  const uint64_t ceiling = Ceiling();
  if (ceiling + kLease / 2 < folder_.recorded_cas_limit().value_or(0)) return absl::OkStatus();
  return folder_.SetCasLimit(ceiling + kLease);
}

absl::Status CasLease::PrepareForSave() {
  base::MutexLock lock(mutex_);
  return folder_.PrepareForSave();
}

void CasLease::AnnounceStop() {
  base::MutexLock lock(mutex_);
  folder_.AnnounceStop();
}

void CasLease::Release() {
  base::MutexLock lock(mutex_);
  // If this fails the higher limit stays, which is as safe.
  folder_.SetCasLimit(Ceiling()).IgnoreError();
}

}  // namespace slabcached::snapshot
