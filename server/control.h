// What the admin API may ask of a running server.
//
// Every method is safe from any thread but a worker, in every phase. Changes are made one at a
// time, and may wait for the disk; nothing else waits for a change.

#ifndef SLABCACHED_SERVER_CONTROL_H_
#define SLABCACHED_SERVER_CONTROL_H_

#include <chrono>
#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "server/keys/eraser.h"
#include "server/keys/inspector.h"
#include "server/net/interface/stats.h"
#include "server/peer/warmer.h"
#include "server/protocol/service.h"
#include "server/upgrade/report.h"
#include "snapshot/manager.h"
#include "tenants/registry.h"

namespace slabcached::server {

// Only kServing is ready. While restoring or stopping, snapshots()->report() has the progress.
enum class Phase : uint8_t { kRestoring, kServing, kStopping };

// A tenant's keys of docs/configuration.md, with values as people type them: {"limit", "1g"}.
// `listen` is a list with commas. An empty value restores the default, so an empty `password`
// takes the password away. A relative path is under the config file's folder.
using KeyValues = std::map<std::string, std::string>;

// How a tenant is set up, without its secrets. Its quota and tuning are in the registry.
struct TenantDescription {
  std::vector<std::string> listen;  // For `default`, the shared listeners too.
  std::string prefix;
  bool has_password = false;
  uint32_t max_connections = 0;  // In both, 0 is no limit.
  uint64_t max_requests_per_second = 0;
  bool persist = true;
  // The keys that were given, as given. A password or its hash reads "(hidden)".
  KeyValues settings;
};

// By name.
using TenantDescriptions = std::map<std::string, TenantDescription, std::less<>>;

struct ChangeReport {
  // Names of tenants.
  std::vector<std::string> added;
  std::vector<std::string> changed;
  std::vector<std::string> removed;
  // Keys, such as `threads` or `tenants.shop.growth_factor`, whose new value waits for a restart.
  std::vector<std::string> needs_restart;
  // Sentences for the operator.
  std::vector<std::string> warnings;
};

class Control {
 public:
  virtual ~Control() = default;

  virtual Phase phase() const = 0;
  // Empty if there is none. A reload can change it.
  virtual std::string admin_token() const = 0;
  // Never null. During a change it may briefly differ from the registry's list.
  virtual std::shared_ptr<const TenantDescriptions> DescribeTenants() const = 0;

  // On an error nothing has changed, and the message is for the operator. The codes are
  // kInvalidArgument (a bad setting, a port in use), kNotFound and kAlreadyExists (the tenant),
  // kUnavailable (not in kServing) and kInternal (tenants_dir cannot be written).
  virtual absl::StatusOr<ChangeReport> AddTenant(const std::string& name,
                                                 const KeyValues& settings) = 0;
  // Keys that are not named stay as they are.
  virtual absl::StatusOr<ChangeReport> SetTenant(const std::string& name,
                                                 const KeyValues& settings) = 0;
  virtual absl::StatusOr<ChangeReport> RemoveTenant(const std::string& name) = 0;
  virtual absl::StatusOr<ChangeReport> Reload() = 0;
  // Replaces the process, and blocks until the new one has all the items. The program has `timeout`
  // to start. After kFailedPrecondition this one serves on; after kInternal it does not.
  virtual absl::StatusOr<upgrade::Report> Upgrade(std::chrono::milliseconds timeout) = 0;
  // If so, a change to the caches may not reach the new process.
  virtual bool handing_over() const = 0;
  // An empty name is every tenant. `source` has the `warm_` keys, without that start.
  virtual absl::Status StartWarming(const std::string& tenant, const KeyValues& source) = 0;
  // As Eraser::Start, once an upgrade's items are in. No upgrade begins until it is over.
  virtual absl::StatusOr<keys::Deletion> DeleteKeys(const std::string& tenant,
                                                    const std::string& prefix) = 0;

  // Reconfigure these through the methods above only. The registry's clock began at the start.
  virtual tenants::Registry& registry() = 0;
  virtual const protocol::Service& service() const = 0;
  virtual net::Network& network() = 0;
  // Null if snapshots are off.
  virtual snapshot::Manager* snapshots() = 0;
  virtual peer::Warmer& warmer() = 0;
  virtual keys::Inspector& inspector() = 0;
  virtual const keys::Eraser& eraser() const = 0;
  // The cache lane for threads that are not workers.
  virtual uint32_t spare_lane() const = 0;
};

}  // namespace slabcached::server

#endif  // SLABCACHED_SERVER_CONTROL_H_
