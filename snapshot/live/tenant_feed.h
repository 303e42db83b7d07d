// Observes one tenant's cache for the journal, from construction to destruction.

#ifndef SLABCACHED_SNAPSHOT_LIVE_TENANT_FEED_H_
#define SLABCACHED_SNAPSHOT_LIVE_TENANT_FEED_H_

#include <memory>
#include <optional>
#include <string_view>

#include "base/mutex.h"
#include "cache/observers.h"
#include "snapshot/format/manifest.h"
#include "snapshot/live/change_buffer.h"
#include "tenants/tenant.h"

namespace slabcached::snapshot {

struct FollowedTenant {
  std::shared_ptr<tenants::Tenant> tenant;
  TenantId id = 0;
};

// Safe from any thread. `changes` must outlive it.
class TenantFeed final : public cache::ChangeObserver {
 public:
  TenantFeed(FollowedTenant followed, ChangeBuffer& changes);
  TenantFeed(const TenantFeed&) = delete;
  TenantFeed& operator=(const TenantFeed&) = delete;
  ~TenantFeed() override;

  const FollowedTenant& followed() const { return followed_; }
  // What all the flushes since the last call come to, if there were any.
  std::optional<TenantEvent> TakeEvent(const Timeline& timeline);

  void OnChange(cache::Caller caller, std::string_view key) override;
  void OnFlush(cache::Caller caller, cache::Tick at) override;

 private:
  const FollowedTenant followed_;
  ChangeBuffer& changes_;
  base::SpinLock lock_;
  bool has_event_ ABSL_GUARDED_BY(lock_) = false;
  bool emptied_ ABSL_GUARDED_BY(lock_) = false;
  cache::Tick pending_flush_ ABSL_GUARDED_BY(lock_) = cache::kNever;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_LIVE_TENANT_FEED_H_
