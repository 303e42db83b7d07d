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
#include "server/protocol/accounts/seats.h"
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
  Lots lots;
  base::Counter bytes_read;
  base::Counter bytes_written;
  base::Counter throttled;
  base::Counter yields;
  base::Counter tls_sessions;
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
  // For connections that wait for the tenant's rate though their clients have closed.
  Seats& departed() { return departed_; }
  // For connections past its limit that need a TLS handshake to be told so.
  Seats& refused() { return refused_; }

  // False, and counted, if it has `limit` connections already. 0 is no limit.
  bool Join(const Connection& connection, uint32_t limit);
  // The same for a guest: a connection that may be about to log in to another tenant. Until it
  // joins, it is counted but not shown. Guests have a `limit` of their own.
  bool Receive(const Connection& connection, uint32_t limit);
  void Leave(const Connection& connection);
  // Guests too.
  void WakeConnections() const;
  // Visits a few connections, under the account's lock, and returns whether there are more. Start
  // with a null `position`. Each connection that stays throughout is visited exactly once.
  bool VisitConnections(const Connection*& position,
                        absl::FunctionRef<void(const Connection&)> visit) const;
  void CountDrop(net::SessionFactory::Drop why);
  // Returns how many dropped requests to tell the log of now, which is 0 if it was told lately.
  uint64_t CountDroppedRequests(uint64_t count, std::chrono::nanoseconds now);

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
  using Connections = std::set<const Connection*>;

  static bool VisitSome(const Connections& connections, const Connection*& position,
                        absl::FunctionRef<void(const Connection&)> visit);

  const std::shared_ptr<tenants::Tenant> tenant_;
  std::vector<Lane> lanes_;
  Monitor monitor_;
  Seats departed_;
  Seats refused_;
  std::atomic<bool> sizes_enabled_{true};

  mutable base::Mutex mutex_;
  Connections connections_ ABSL_GUARDED_BY(mutex_);
  Connections guests_ ABSL_GUARDED_BY(mutex_);
  uint64_t logged_drops_ ABSL_GUARDED_BY(mutex_) = 0;
  std::chrono::nanoseconds next_drop_log_ ABSL_GUARDED_BY(mutex_){0};
  AccountStats connection_stats_ ABSL_GUARDED_BY(mutex_);  // What the lanes do not count.
  AccountStats baseline_ ABSL_GUARDED_BY(mutex_);
  std::map<std::string, std::string> notes_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_ACCOUNTS_ACCOUNT_H_
