// What the protocols keep for one tenant, for as long as the tenant exists: its connections,
// counters and watchers. Safe from any thread.

#ifndef SLABCACHED_SERVER_PROTOCOL_ACCOUNTS_ACCOUNT_H_
#define SLABCACHED_SERVER_PROTOCOL_ACCOUNTS_ACCOUNT_H_

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "base/counter.h"
#include "base/mutex.h"
#include "server/net/interface/session.h"
#include "server/protocol/accounts/monitor.h"
#include "server/protocol/accounts/throttle.h"
#include "server/protocol/interface/account_stats.h"
#include "server/protocol/interface/settings.h"
#include "tenants/tenant.h"

namespace slabcached::protocol {

// What other threads may see of a connection.
struct Connection {
  const net::ConnectionInfo info;
  std::atomic<cache::Tick> last_active{0};
};

// The counters that one worker adds to.
struct alignas(64) Lane {
  base::Counter requests;
  base::Counter meta_requests;
  base::Counter bytes_read;
  base::Counter bytes_written;
  base::Counter throttled;
  base::Counter yields;
  base::Counter logins;
  base::Counter failed_logins;
  base::Counter latency_nanoseconds;
  std::array<base::Counter, LatencyHistogram::kBounds + 1> latency;

  void AddLatency(std::chrono::nanoseconds time);
};

class Account {
 public:
  Account(std::shared_ptr<tenants::Tenant> tenant, const base::Clock& clock,
          const ServiceSettings& settings);

  tenants::Tenant& tenant() const { return *tenant_; }
  Lane& lane(uint32_t worker) { return lanes_[worker]; }
  Monitor& monitor() { return monitor_; }
  Throttle& throttle() { return throttle_; }

  // False, and counted, if it has `limit` connections already. 0 is no limit.
  bool Join(const Connection& connection, uint32_t limit);
  void Leave(const Connection& connection);
  // Visits a few connections, under the account's lock, and returns whether there are more. Start
  // with a null `position`. Each connection that stays throughout is visited exactly once.
  bool VisitConnections(const Connection*& position,
                        absl::FunctionRef<void(const Connection&)> visit) const;
  void CountDrop(net::SessionFactory::Drop why);

  AccountStats LifetimeStats() const;
  // The counts at the last `stats reset`.
  AccountStats baseline() const;
  void ResetStats();

  // Settings that a client has changed and that only `stats settings` shows.
  void Note(const std::string& name, std::string value);
  std::map<std::string, std::string> notes() const;

  // Whether `stats sizes` answers.
  bool sizes_enabled() const { return sizes_enabled_.load(); }
  void set_sizes_enabled(bool enabled) { sizes_enabled_.store(enabled); }

 private:
  const std::shared_ptr<tenants::Tenant> tenant_;
  std::vector<Lane> lanes_;
  Monitor monitor_;
  Throttle throttle_;
  std::atomic<bool> sizes_enabled_{true};

  mutable base::Mutex mutex_;
  std::set<const Connection*> connections_ ABSL_GUARDED_BY(mutex_);
  AccountStats connection_stats_ ABSL_GUARDED_BY(mutex_);  // What the lanes do not count.
  AccountStats baseline_ ABSL_GUARDED_BY(mutex_);
  std::map<std::string, std::string> notes_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_ACCOUNTS_ACCOUNT_H_
