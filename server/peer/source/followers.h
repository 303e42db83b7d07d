// The peers that are warming from this server, and what has changed since each last asked.

#ifndef SLABCACHED_SERVER_PEER_SOURCE_FOLLOWERS_H_
#define SLABCACHED_SERVER_PEER_SOURCE_FOLLOWERS_H_

#include <map>
#include <memory>

#include "absl/status/statusor.h"
#include "base/mutex.h"
#include "server/peer/source/supply.h"

namespace slabcached::peer {

// Safe from any thread. It is the ChangeObserver of the tenants that are followed, and must outlive
// its supplies.
class Followers {
 public:
  Followers();
  ~Followers();

  // A supply that changes nothing, and gives the most used items first. kUnavailable if the tenant
  // cannot be followed just now.
  absl::StatusOr<std::unique_ptr<Supply>> Follow(std::shared_ptr<tenants::Tenant> tenant);

 private:
  class Hub;
  class LiveSupply;

  base::Mutex mutex_;  // Taken before the locks of a cache.
  std::map<const tenants::Tenant*, std::unique_ptr<Hub>> hubs_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace slabcached::peer

#endif  // SLABCACHED_SERVER_PEER_SOURCE_FOLLOWERS_H_
