// Gives a registry's tenants a flash tier. A server calls, in this order:
//
//   auto manager = Manager::Open(settings, registry, log);  // On an error, exit.
//   manager->SetTenants(quotas);
//   manager->TakeOver();                                    // On an error, exit.
//   manager->Start();
//   ... restore a snapshot, or take an earlier process's items ...
//   manager->EndInheriting();
//   ... serve, stop serving ...
//   manager->LetGo();                                       // Before the final save.
//
// Every method is safe from any thread. The registry must outlive the manager, and the log the last
// use of a cache.

#ifndef SLABCACHED_FLASH_MANAGER_H_
#define SLABCACHED_FLASH_MANAGER_H_

#include <map>
#include <memory>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "base/log.h"
#include "flash/disk.h"
#include "flash/settings.h"
#include "tenants/registry.h"

namespace slabcached::flash {

// By the tenant's name.
using Quotas = std::map<std::string, Quota>;

class Manager {
 public:
  // What Open would object to in the settings alone.
  static absl::Status Validate(const Settings& settings);

  // Refuses a file that has someone else's data. It neither locks nor writes, so another process
  // may still be using the files.
  static absl::StatusOr<std::unique_ptr<Manager>> Open(const Settings& settings,
                                                       tenants::Registry& registry, base::Log& log,
                                                       const DiskOpener& open = OpenDisk);
  // Lets go. Values on flash are then misses.
  ~Manager();

  // Call it after every Registry::Reconfigure, before a new tenant gets requests. Tenants that are
  // not named have the default quota.
  void SetTenants(const Quotas& quotas);
  void SetWriteBudget(uint64_t bytes_per_second);

  // Locks the files and reads their tables, which takes a few reads. kFailedPrecondition if another
  // process has them. A disk that fails is no error: it is logged, and left unused.
  absl::Status TakeOver();
  // Until this call, stubs of an earlier process are taken, and no segment is reclaimed.
  void EndInheriting();
  // Writes what is waiting, and unlocks the files. Values can still be read, and are evicted rather
  // than spilled. TakeOver undoes it.
  void LetGo();

  // Starts the threads. Without them, RunOnce does all the work that is waiting.
  void Start();
  void RunOnce();

 private:
  class Impl;

  explicit Manager(std::unique_ptr<Impl> impl);

  const std::unique_ptr<Impl> impl_;
};

}  // namespace slabcached::flash

#endif  // SLABCACHED_FLASH_MANAGER_H_
