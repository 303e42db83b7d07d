// Keeps a registry's tenants warm across restarts. A server calls, in this order:
//
//   auto manager = Manager::Open(settings, registry, log);  // On an error, exit.
//   manager->SetTenants(names_that_persist);
//   manager->Restore();                                     // On an error, exit.
//   ... open the ports, serve, stop serving ...
//   manager->Close();                                       // On an error, exit non-zero.
//
// Every method is safe from any thread. The registry and the log must outlive the manager. Its
// threads inherit the signal mask of the callers of Open and Restore; ignore SIGXFSZ, so that a
// limit on file size is an error like a full disk.

#ifndef SLABCACHED_SNAPSHOT_MANAGER_H_
#define SLABCACHED_SNAPSHOT_MANAGER_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "base/log.h"
#include "snapshot/report.h"
#include "snapshot/settings.h"
#include "snapshot/store_registry.h"
#include "tenants/registry.h"

namespace slabcached::snapshot {

class Manager {
 public:
  // What Open would object to in the settings alone. Does not touch the disk.
  static absl::Status Validate(const Settings& settings, const StoreRegistry& stores);
  // Before Open: blocks while another process has the folder, for 3 seconds, or for 5 minutes if
  // that process is in Close. It ends early once `go_on` returns false.
  static void AwaitFolder(const Settings& settings, base::Log& log,
                          const std::function<bool()>& go_on);
  // Takes the folder. Refuses, and leaves untouched, one that another process holds, that is not
  // ours, or that has a newer format or another store.
  static absl::StatusOr<std::unique_ptr<Manager>> Open(const Settings& settings,
                                                       const StoreRegistry& stores,
                                                       tenants::Registry& registry, base::Log& log);
  // The same, with BuiltInStores().
  static absl::Status Validate(const Settings& settings);
  static absl::StatusOr<std::unique_ptr<Manager>> Open(const Settings& settings,
                                                       tenants::Registry& registry, base::Log& log);

  // Without Close, the next start finds what a crash would have left, but loses no change.
  ~Manager();

  // Names the tenants that persist. Call it before Restore, and after every Registry::Reconfigure,
  // before a new tenant gets requests. What was saved of any other tenant is given up for good, and
  // the manager lets go of tenants that have left. May wait for one write to the disk.
  void SetTenants(const std::vector<std::string>& persistent);
  // Takes a new interval, max_age and write_budget. The rest cannot change.
  void SetSchedule(const Settings& settings);
  // For whoever keeps files of their own in the folder: it is called before a save that finds the
  // folder emptied, on one of the manager's threads, and must not call the manager.
  void OnFolderRemade(std::function<void()> callback);

  // Loads the snapshot, if there is a usable one, and starts the journal. Blocks until the items
  // are in, or for restore_wait; the rest then load while requests are served, and saves wait for
  // them. Call it once, before any request. Damage is not an error but a colder start. It fails
  // only if cancelled, if a sound file may not be read, or if serving could make a later restore
  // stale.
  absl::Status Restore();
  // Whether items may still be loading. After Restore, AwaitRestore blocks for as long.
  bool restoring() const;
  void AwaitRestore();
  // Makes Restore return kCancelled soon, with the snapshot as it was, unless it is about to return
  // or has. Does not block.
  void CancelRestore();

  // For tenants whose items in memory have been sifted: makes sure that none of theirs that the
  // restore left on the disk comes back, nor any that has been deleted. That may cost them all
  // their copies until the next save. Call it after Restore. Waits for the items and the disk.
  // Returns false if the disk has refused both that and dropping the snapshot.
  bool VoidOrphans(const std::set<std::string>& tenants);

  // Asks for a save that begins after this call, and does not block. That save has ended once
  // Report::saves_ended() reaches the number returned.
  uint64_t RequestSave();
  // RequestSave, then waits for the outcome.
  absl::Status Save();

  // Makes the final save, at full speed, and stops the threads. Call it after the last write. It
  // first lets the items finish loading. Saves nothing, and succeeds, unless Restore has succeeded.
  absl::Status Close();

  // An upgrade, in the process that leaves. WindDown stops saves and writing behind, which may take
  // a while, and returns what the next process needs. The tenants must stay as they are from then.
  std::string WindDown();
  // Undoes it.
  void CarryOn();
  // After the last write: stops hearing of the caches, which may then be emptied. Quick.
  void Detach();
  // Then, in place of Close: writes the last changes and lets go of the folder. Unless it is to be
  // `continued`, the snapshot is dropped. Returns whether the folder has no stale copy.
  bool LetGo(bool continued);

  // In the process that comes. This stands for Open where the folder is the other's, which has the
  // store `store_name`. It does not touch the disk.
  static absl::StatusOr<std::unique_ptr<Manager>> OpenAsHeir(const Settings& settings,
                                                             const StoreRegistry& stores,
                                                             const std::string& store_name,
                                                             tenants::Registry& registry,
                                                             base::Log& log);
  // These three stand for Restore. Inherit comes before any item or request; `legacy` is from
  // WindDown, or empty for another folder.
  absl::Status Inherit(std::string_view legacy);
  // From the first request: waits in `await_release` until the other has let go or died, and starts
  // the journal. That returns whether the snapshot is sound; if not, it is dropped. On an error,
  // stop serving.
  absl::Status TakeFolder(const std::function<bool()>& await_release);
  // No more items will come: `all` have, or the other process has died. Saves wait for this.
  void FinishArrival(bool all);
  // Between Inherit and FinishArrival: whether the tenant's items keep their marks as saved, and
  // what has become of each such item.
  bool KeepsSaved(const tenants::Tenant& tenant) const;
  void OnSavedItem(const tenants::Tenant& tenant, std::string_view key, bool taken);

  // Never waits for the disk.
  Report report() const;

 private:
  class Impl;
  explicit Manager(std::unique_ptr<Impl> impl);

  const std::unique_ptr<Impl> impl_;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_MANAGER_H_
