// The server put together: the tenants, the protocols, the network and the snapshots, and the
// changes that are made to them while they run.
//
// One thread calls Open, Restore, Serve, StopServing and Save, in this order; it may skip ahead to
// StopServing, and may lend Restore and Save to another thread. The rest is as in Control. In an
// upgrade TakeOver stands for Restore and Serve, and GiveAway comes before StopServing.

#ifndef SLABCACHED_SERVER_APPLICATION_H_
#define SLABCACHED_SERVER_APPLICATION_H_

#include <atomic>
#include <functional>
#include <future>
#include <memory>
#include <string>
#include <thread>

#include "base/clock.h"
#include "base/mutex.h"
#include "flash/manager.h"
#include "server/config/changes.h"
#include "server/control.h"
#include "server/net/server.h"
#include "server/peer/handover.h"
#include "server/stream_log.h"
#include "server/upgrade/desk.h"
#include "server/upgrade/processes.h"
#include "tenants/maintenance.h"

namespace slabcached::server {

// What the server's parts would object to in a config, as far as they can tell without starting.
absl::Status ValidateParts(const config::Plan& plan, base::Log& log);

class Application final : public Control {
 public:
  // Binds the listeners, becomes the configured user, and takes the memory and the snapshots'
  // folder, which it waits for unless a stop signal is pending. A worker calls `request_stop` on a
  // client's `shutdown`. `predecessor` is null but in an upgrade. It, `clock` and `log` must
  // outlive the application.
  static absl::StatusOr<std::unique_ptr<Application>> Open(config::Plan plan,
                                                           std::function<void()> request_stop,
                                                           const base::Clock& clock, StreamLog& log,
                                                           upgrade::Predecessor* predecessor);
  ~Application() override;

  // Blocks while the snapshot loads, for at most its restore_wait.
  absl::Status Restore();
  absl::Status Serve();
  // Starts what must wait until all of the snapshot is in. After Serve, call it now and then until
  // it returns true.
  bool FinishStart();
  // On return every write that will ever be acknowledged has been made.
  void StopServing();
  // Blocks for the final save.
  absl::Status Save();

  // An upgrade (application_upgrade.cc), in the process that leaves. BeginUpgrade refuses, or else
  // freezes the config and describes it. HandOver returns with the clients paused. Until the
  // successor has its Commit, AbandonUpgrade undoes both. After it, GiveAway blocks to the end.
  upgrade::Desk& desk() { return desk_; }
  absl::Status BeginUpgrade(upgrade::Offer& offer);
  absl::Status HandOver(upgrade::Successor& successor, const upgrade::Patience& patience,
                        upgrade::Report& report);
  void AbandonUpgrade();
  absl::Status GiveAway(upgrade::Successor& successor, upgrade::Report& report);
  // In the process that comes. On success it serves, and the items are on their way. `announce` is
  // called once it serves, and before the old process can exit.
  absl::Status TakeOver(const std::function<void()>& announce);
  bool came_from_upgrade() const { return predecessor_ != nullptr; }

  Phase phase() const override { return phase_; }
  std::string admin_token() const override;
  std::shared_ptr<const TenantDescriptions> DescribeTenants() const override;
  absl::StatusOr<ChangeReport> AddTenant(const std::string& name,
                                         const KeyValues& settings) override;
  absl::StatusOr<ChangeReport> SetTenant(const std::string& name,
                                         const KeyValues& settings) override;
  absl::StatusOr<ChangeReport> RemoveTenant(const std::string& name) override;
  absl::StatusOr<ChangeReport> Reload() override;
  absl::StatusOr<upgrade::Report> Upgrade(std::chrono::milliseconds timeout) override;
  bool handing_over() const override { return handing_over_; }
  absl::Status StartWarming(const std::string& tenant, const KeyValues& source) override;
  absl::StatusOr<keys::Deletion> DeleteKeys(const std::string& tenant,
                                            const std::string& prefix) override;
  tenants::Registry& registry() override { return *registry_; }
  const protocol::Service& service() const override { return *service_; }
  net::Network& network() override { return *network_; }
  snapshot::Manager* snapshots() override { return snapshots_.get(); }
  peer::Warmer& warmer() override { return *warmer_; }
  keys::Inspector& inspector() override { return *inspector_; }
  const keys::Eraser& eraser() const override { return *eraser_; }
  uint32_t spare_lane() const override { return spare_lane_; }

 private:
  Application(config::Plan plan, StreamLog& log, upgrade::Predecessor* predecessor);

  absl::Status Bind() ABSL_EXCLUSIVE_LOCKS_REQUIRED(change_mutex_);
  absl::Status MakeCache(std::function<void()> request_stop, const base::Clock& clock)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(change_mutex_);
  // If there is one. It waits a little for a process that is ending.
  absl::Status TakeFlash();
  void SetVerbosity(int level);
  absl::Status CheckServing() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(change_mutex_);
  // Once the items are in, which were stored under the prefixes `before`.
  void NotePrefixes(const protocol::Prefixes& before);

  // application_upgrade.cc
  absl::Status CheckMayUpgrade() ABSL_EXCLUSIVE_LOCKS_REQUIRED(change_mutex_);
  bool InheritsSnapshot() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(change_mutex_);
  absl::Status PrepareToTakeOver() ABSL_EXCLUSIVE_LOCKS_REQUIRED(change_mutex_);
  void ReceiveItems();
  bool arriving() const;
  absl::StatusOr<ChangeReport> EditTenant(config::Edit edit, const std::string& name,
                                          const KeyValues& settings);
  // All or nothing. `edited` is the tenant whose file is to be written, or empty for a reload.
  absl::StatusOr<ChangeReport> Adopt(config::Plan plan, const std::string& edited)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(change_mutex_);
  // Lets readers see `plan_`.
  void Publish() ABSL_EXCLUSIVE_LOCKS_REQUIRED(change_mutex_);

  StreamLog& log_;
  upgrade::Predecessor* const predecessor_;
  const uint32_t spare_lane_;
  std::atomic<Phase> phase_{Phase::kRestoring};

  // Held for a whole change, and taken before any lock of the parts.
  base::Mutex change_mutex_;
  config::Plan plan_ ABSL_GUARDED_BY(change_mutex_);
  bool upgrading_ ABSL_GUARDED_BY(change_mutex_) = false;

  mutable base::Mutex view_mutex_ ABSL_ACQUIRED_AFTER(change_mutex_);
  std::string admin_token_ ABSL_GUARDED_BY(view_mutex_);
  std::shared_ptr<const TenantDescriptions> descriptions_ ABSL_GUARDED_BY(view_mutex_);

  // Each may use those above it. Writers also use network_'s pin holders, so none may outlast it.
  std::unique_ptr<tenants::Registry> registry_;
  std::unique_ptr<flash::Manager> flash_;  // Null if it is off.
  std::unique_ptr<snapshot::Manager> snapshots_;
  std::unique_ptr<tenants::Maintenance> maintenance_;
  std::unique_ptr<protocol::Service> service_;
  std::unique_ptr<net::Server> network_;
  std::unique_ptr<peer::Warmer> warmer_;
  std::unique_ptr<keys::Inspector> inspector_;
  std::unique_ptr<keys::Eraser> eraser_;

  upgrade::Desk desk_;
  std::atomic<int> verbosity_{0};
  std::atomic<bool> handing_over_{false};
  bool wound_down_ = false;
  bool paused_ = false;
  // The two ends of the socket for the items.
  net::Descriptor giving_end_;
  net::Descriptor taking_end_;
  // The taker is the receiver's, once that runs. An error of the arrival stops the server.
  std::unique_ptr<peer::Taker> taker_;
  std::promise<absl::Status> arrived_;
  std::shared_future<absl::Status> arrival_;
  std::thread receiver_;
};

}  // namespace slabcached::server

#endif  // SLABCACHED_SERVER_APPLICATION_H_
