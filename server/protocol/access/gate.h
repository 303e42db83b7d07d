// What all connections share to reach their tenants: the present directory, and the means to check
// and slow down logins. Safe from any thread.

#ifndef SLABCACHED_SERVER_PROTOCOL_ACCESS_GATE_H_
#define SLABCACHED_SERVER_PROTOCOL_ACCESS_GATE_H_

#include <atomic>
#include <memory>

#include "base/clock.h"
#include "base/log.h"
#include "base/mutex.h"
#include "server/protocol/access/directory.h"
#include "server/protocol/access/hash_checker.h"
#include "server/protocol/access/login_queue.h"
#include "server/protocol/accounts/seats.h"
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
  LoginQueue& login_queue() { return login_queue_; }
  // For connections that wait to log in though their clients have closed.
  Seats& departed() { return departed_; }

  std::shared_ptr<const Directory> directory() const;
  // Quick, for a caller that holds `directory`.
  bool IsCurrent(const Directory& directory) const {
    return current_.load(std::memory_order_acquire) == &directory;
  }
  // Makes a new directory, and wakes every connection to look at it. The tenants' items were stored
  // under the prefixes `before`, or if that is null under the last directory's.
  void Reconfigure(const AccessSettings& access, const Prefixes* before = nullptr);

 private:
  const ServiceSettings& settings_;
  const tenants::Registry& registry_;
  base::Log& log_;
  std::atomic<const Directory*> current_{nullptr};
  LoginQueue login_queue_;
  Seats departed_;

  base::Mutex reconfigure_mutex_;
  mutable base::Mutex mutex_ ABSL_ACQUIRED_AFTER(reconfigure_mutex_);
  std::shared_ptr<const Directory> directory_ ABSL_GUARDED_BY(mutex_);

  HashChecker hash_checker_;
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_ACCESS_GATE_H_
