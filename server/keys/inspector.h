// Finds a tenant's busiest and largest keys. Nothing is kept, and requests pay nothing, but while a
// call lasts.

#ifndef SLABCACHED_SERVER_KEYS_INSPECTOR_H_
#define SLABCACHED_SERVER_KEYS_INSPECTOR_H_

#include <atomic>
#include <chrono>

#include "absl/status/statusor.h"
#include "server/keys/listing.h"
#include "server/protocol/service.h"
#include "tenants/registry.h"

namespace slabcached::keys {

// Safe from any thread. The registry and the service must outlive it.
class Inspector {
 public:
  // That bounds the memory, and the callers' threads that wait here.
  static constexpr int kMostAtOnce = 2;

  Inspector(tenants::Registry& registry, const protocol::Service& service)
      : registry_(registry), service_(service) {}

  // Both block. An error is kNotFound, kResourceExhausted for a call too many, or kUnavailable.
  absl::StatusOr<HotKeys> Hot(const Question& question, std::chrono::milliseconds time);
  absl::StatusOr<BigKeys> Big(const Question& question, bool all);

  // Makes all calls fail, those under way too.
  void Stop() { stopped_ = true; }

 private:
  tenants::Registry& registry_;
  const protocol::Service& service_;
  std::atomic<int> calls_{0};
  std::atomic<bool> stopped_{false};
};

}  // namespace slabcached::keys

#endif  // SLABCACHED_SERVER_KEYS_INSPECTOR_H_
