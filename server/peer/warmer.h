// Warms tenants from other servers: docs/warming.md. Each source has a thread.

#ifndef SLABCACHED_SERVER_PEER_WARMER_H_
#define SLABCACHED_SERVER_PEER_WARMER_H_

#include <cstdint>
#include <list>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "base/log.h"
#include "base/mutex.h"
#include "server/peer/warming.h"
#include "tenants/registry.h"

namespace slabcached::peer {

class Channel;
class StatusBoard;

// Safe from any thread. The registry and the log must outlive it.
class Warmer {
 public:
  // By tenant: the latest warming of each.
  using Report = std::map<std::string, WarmingStatus, std::less<>>;

  // `own_id` is how this server greets its peers.
  Warmer(tenants::Registry& registry, uint32_t lane, std::string own_id, base::Log& log);
  // Ends every warming.
  ~Warmer();

  // Does not wait for the source. Several tenants need the origin's token. On an error none has
  // started: kNotFound, kAlreadyExists, or kInvalidArgument for a certificate.
  absl::Status Start(const std::vector<std::string>& tenants, const Origin& origin, bool at_start);
  // The copies stay. Returns once the tenants can be warmed again.
  void Stop(const std::vector<std::string>& tenants, std::string_view why = "it was told to");
  void StopAll();

  Report report() const;
  // The tenants whose warming has not ended.
  std::vector<std::string> active() const;
  // How far the warmings of the server's start have got. It never falls, and does not wait for a
  // source that cannot be reached.
  double StartShare();

 private:
  struct Job;
  struct Entry {
    std::weak_ptr<tenants::Tenant> tenant;
    std::weak_ptr<Channel> channel;
    std::shared_ptr<StatusBoard> board;
    bool at_start = false;
  };

  tenants::Registry& registry_;
  const uint32_t lane_;
  const std::string own_id_;
  base::Log& log_;

  mutable base::Mutex mutex_;
  std::map<std::string, Entry, std::less<>> entries_ ABSL_GUARDED_BY(mutex_);
  std::list<Job> jobs_ ABSL_GUARDED_BY(mutex_);
  double start_share_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace slabcached::peer

#endif  // SLABCACHED_SERVER_PEER_WARMER_H_
