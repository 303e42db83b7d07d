// What all connections share to reach their tenants: the present directory, and the means to check
// and slow down logins. Safe from any thread.

#ifndef SLABCACHED_SERVER_PROTOCOL_ACCESS_GATE_H_
#define SLABCACHED_SERVER_PROTOCOL_ACCESS_GATE_H_

#include <array>
#include <atomic>
#include <memory>
#include <string_view>

#include "base/clock.h"
#include "base/log.h"
#include "base/mutex.h"
#include "server/protocol/access/directory.h"
#include "server/protocol/access/hash_checker.h"
#include "server/protocol/accounts/throttle.h"
#include "server/protocol/interface/settings.h"
#include "tenants/registry.h"

namespace slabcached::protocol {

class Gate {
 public:
  // All three must outlive it. It has no directory before the first Reconfigure.
  Gate(const ServiceSettings& settings, const tenants::Registry& registry, base::Log& log);

  const ServiceSettings& settings() const { return settings_; }
  const base::Clock& clock() const { return registry_.clock(); }
  base::Log& log() const { return log_; }
  HashChecker& hash_checker() { return hash_checker_; }

  std::shared_ptr<const Directory> directory() const;
  // Quick, for a caller that holds `directory`.
  bool IsCurrent(const Directory& directory) const {
    return current_.load(std::memory_order_acquire) == &directory;
  }
  // Makes a new directory, and wakes every connection to look at it.
  void Reconfigure(const AccessSettings& access);

  // Counts the failed logins of one host under one name. A few pairs share each throttle, which
  // bounds the memory.
  Throttle& LoginThrottle(std::string_view peer_address, std::string_view name);

 private:
  const ServiceSettings& settings_;
  const tenants::Registry& registry_;
  base::Log& log_;
  std::atomic<const Directory*> current_{nullptr};
  std::array<Throttle, 4096> login_throttles_;

  base::Mutex reconfigure_mutex_;
  mutable base::Mutex mutex_ ABSL_ACQUIRED_AFTER(reconfigure_mutex_);
  std::shared_ptr<const Directory> directory_ ABSL_GUARDED_BY(mutex_);

  HashChecker hash_checker_;
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_ACCESS_GATE_H_
