// The steps of an upgrade, for both processes. server/upgrade/messages.h has their order.
//
//   1. Prepare     old: BeginUpgrade       new: Open, then PrepareToTakeOver
//   2. Pause       old: HandOver           new: TakeOver
//   3. Let go      old: GiveAway           new: serves, and takes the files in ReceiveItems
//   4. All in      old: exits              new: the end of ReceiveItems, then FinishStart
//
// Only the second holds up clients, so it does nothing that waits for a disk or grows with the
// cache.

#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <csignal>
#include <future>
#include <thread>
#include <utility>

#include "absl/strings/str_format.h"
#include "base/thread_name.h"
#include "server/application.h"
#include "server/describe.h"
#include "server/system/port_file.h"
#include "server/version.h"

namespace slabcached::server {
namespace {

using std::chrono::milliseconds;
using std::chrono::steady_clock;

// A dump cannot pass to another process, nor can a TLS connection in mid-request. Each pause gives
// them a moment to finish. If one does not, clients are served for a while before the next try.
constexpr milliseconds kGrace(20);
constexpr milliseconds kBetweenPauses(200);
constexpr int kMostPauses = 10;
// For the new process to take the connections, and for the old one to let go of its files.
constexpr std::chrono::seconds kTimeToTake(2);
constexpr std::chrono::seconds kTimeToLetGo(30);

bool IsSameFolder(const std::string& a, const std::string& b) {
  struct stat first {};
  struct stat second {};
  return a == b || (stat(a.c_str(), &first) == 0 && stat(b.c_str(), &second) == 0 &&
                    first.st_dev == second.st_dev && first.st_ino == second.st_ino);
}

}  // namespace

absl::StatusOr<upgrade::Report> Application::Upgrade(milliseconds timeout) {
  if (phase_ == Phase::kRestoring) return absl::UnavailableError("the server is still starting");
  return desk_.Ask(timeout);
}

// The old process.

absl::Status Application::CheckMayUpgrade() {
  const auto refuse = [](const char* reason) { return absl::FailedPreconditionError(reason); };
  if (getpid() == 1) {
    return refuse(
        "the server is process 1, as a container's first process is, and the container would end "
        "with it; start a new container that warms from this one, or run the server under an init");
  }
  if (arriving()) return refuse("the items of the last upgrade are still arriving");
  if (snapshots_ && snapshots_->restoring()) return refuse("the snapshot is still being restored");
  if (eraser_->busy()) return refuse("keys are being deleted by their prefix");
  if (!warmer_->active().empty()) {
    return refuse(
        "a tenant is being warmed, and would miss the changes at its source; first run `slabctl "
        "tenants warm --all --stop`");
  }
  return absl::OkStatus();
}

absl::Status Application::BeginUpgrade(upgrade::Offer& offer) {
  const base::MutexLock lock(change_mutex_);
  if (absl::Status status = CheckMayUpgrade(); !status.ok()) return status;
  auto ends = upgrade::NewSocketPair();
  if (!ends.ok()) return ends.status();
  std::tie(giving_end_, taking_end_) = *std::move(ends);
  upgrading_ = true;

  if (plan_.sources.TenantsDir().empty()) offer.overrides = plan_.sources.overrides;
  offer.default_listener = plan_.sources.default_listener;
  offer.config_had_keys = !plan_.sources.file.empty();
  offer.configured = {plan_.config.pool.memory, plan_.config.service.verbosity};
  offer.prefixes = service_->prefixes();
  if (snapshots_) {
    const snapshot::Report report = snapshots_->report();
    offer.snapshot_path = report.path;
    offer.snapshot_store = report.store_name;
  }
  offer.connections = network_->stats().current_connections;
  offer.listeners = network_->ExportListeners();
  offer.items_socket = taking_end_.get();
  offer.user = geteuid();
  offer.dumpable = prctl(PR_GET_DUMPABLE) == 1;
  return absl::OkStatus();
}

absl::Status Application::HandOver(upgrade::Successor& successor, const upgrade::Patience& patience,
                                   upgrade::Report& report) {
  taking_end_ = {};
  maintenance_->Stop();
  // Before the pause, since it waits for the disk. Reads of it go on.
  if (flash_) flash_->LetGo();
  wound_down_ = true;
  upgrade::WoundDown wound_down{.running = {registry_->pool_stats().memory, verbosity_},
                                .snapshot = snapshots_ ? snapshots_->WindDown() : ""};
  const auto set = successor.Ask<upgrade::Set>(std::move(wound_down), patience);
  if (!set.ok()) return set.status();

  handing_over_ = paused_ = true;
  for (int pauses = 1;; ++pauses) {
    const size_t unfit = network_->Pause(kGrace);
    if (patience.give_up && patience.give_up())
      return absl::CancelledError("the server is stopping");
    if (unfit == 0 || pauses == kMostPauses) break;
    network_->Resume();
    if (pauses == 1) {
      log_.Info(absl::StrFormat("upgrade: waiting for %d connection%s that cannot pass to finish",
                                unfit, unfit == 1 ? "" : "s"));
    }
    std::this_thread::sleep_for(kBetweenPauses);
  }
  upgrade::Connections passing{.connections = network_->ExportConnections()};
  for (const auto& tenant : registry_->List()) {
    passing.cas_ceiling = std::max(passing.cas_ceiling, tenant->cache().cas_ceiling());
  }
  report.connections = passing.connections.size();
  report.closed = network_->stats().current_connections - report.connections;
  return successor.Ask<upgrade::Taken>(std::move(passing), {steady_clock::now() + kTimeToTake})
      .status();
}

void Application::AbandonUpgrade() {
  if (std::exchange(paused_, false)) network_->Resume();
  handing_over_ = false;
  // FinishStart starts the maintenance again.
  if (std::exchange(wound_down_, false)) {
    if (snapshots_) snapshots_->CarryOn();
    if (const absl::Status status = TakeFlash(); !status.ok()) {
      log_.Error(std::string(status.message()) + "; nothing more is written to it");
    }
  }
  giving_end_ = {};
  taking_end_ = {};
  const base::MutexLock lock(change_mutex_);
  upgrading_ = false;
}

absl::Status Application::GiveAway(upgrade::Successor& successor, upgrade::Report& report) {
  if (snapshots_) snapshots_->Detach();
  std::future<absl::Status> given = std::async(std::launch::async, [this] {
    base::SetThreadName("upgrade-give");
    const net::Descriptor socket = std::move(giving_end_);
    return peer::GiveItems(socket.get(), *registry_);
  });
  network_->Release();

  upgrade::Released released;
  if (snapshots_) released.snapshot_is_sound = snapshots_->LetGo(successor.ready().takes_snapshot);
  const absl::StatusOr<upgrade::Done> done = successor.Ask<upgrade::Done>(released, {});
  given.get().IgnoreError();  // The other process tells what has arrived.
  if (!done.ok()) return done.status();
  report.items = done->items;
  report.no_room = done->no_room;
  return absl::OkStatus();
}

// The new process.

bool Application::InheritsSnapshot() const {
  return came_from_upgrade() && plan_.config.snapshot &&
         IsSameFolder(plan_.config.snapshot->path, predecessor_->offer().snapshot_path);
}

absl::Status Application::PrepareToTakeOver() {
  const upgrade::Offer& offer = predecessor_->offer();
  upgrade::Channel& channel = predecessor_->channel();
  const config::Config& config = plan_.config;
  if (geteuid() != offer.user)
    return absl::FailedPreconditionError("`user` changes only with a restart");
  // Starting a program has undone what the first process's change of user did.
  if (!offer.dumpable) prctl(PR_SET_DUMPABLE, 0);
  // The folder cannot be opened before the point of no return.
  if (InheritsSnapshot() && access(config.snapshot->path.c_str(), R_OK | W_OK | X_OK) != 0 &&
      errno != ENOENT) {
    return net::SystemError("cannot use the snapshot folder " + config.snapshot->path);
  }
  service_->Reconfigure(config.Access(), offer.prefixes);
  if (absl::Status status = network_->StandBy(*service_); !status.ok()) return status;
  channel.Send(upgrade::Ready{getpid(), kVersion, InheritsSnapshot()}).IgnoreError();
  const auto wound_down = channel.Receive<upgrade::WoundDown>();
  if (!wound_down.ok()) return wound_down.status();
  if (absl::Status status = TakeFlash(); !status.ok()) return status;

  // As in a reload, what a client has set holds until the configured value changes.
  if (config.pool.memory == offer.configured.memory) {
    registry_->SetMemory(wound_down->running.memory).IgnoreError();
  }
  if (config.service.verbosity == offer.configured.verbosity) {
    SetVerbosity(wound_down->running.verbosity);
  }

  peer::Taker::Options options{.lane = spare_lane_};
  if (auto stays = service_->FilterSince(offer.prefixes)) {
    options.wants = [stays](const tenants::Tenant& tenant, std::string_view key) {
      return stays(tenant.name(), key);
    };
  }
  if (snapshots_) {
    absl::Status status = snapshots_->Inherit(InheritsSnapshot() ? wound_down->snapshot : "");
    if (!status.ok()) return status;
    options.keeps_saved = std::bind_front(&snapshot::Manager::KeepsSaved, snapshots_.get());
    options.on_saved = std::bind_front(&snapshot::Manager::OnSavedItem, snapshots_.get());
  }
  taker_ = peer::Taker::Create(offer.items_socket, *registry_, std::move(options), log_);
  return channel.Send(upgrade::Set{});
}

absl::Status Application::TakeOver(const std::function<void()>& announce) {
  const base::MutexLock lock(change_mutex_);
  if (absl::Status status = PrepareToTakeOver(); !status.ok()) return status;

  upgrade::Channel& channel = predecessor_->channel();
  absl::StatusOr<upgrade::Connections> passing = channel.Receive<upgrade::Connections>();
  if (!passing.ok()) return passing.status();
  // Clients keep their CAS values, whatever becomes of the items.
  for (const auto& tenant : registry_->List()) tenant->cache().RaiseCasFloor(passing->cas_ceiling);
  channel.Send(upgrade::Taken{}).IgnoreError();
  if (const auto commit = channel.Receive<upgrade::Commit>(); !commit.ok()) return commit.status();

  taker_->Begin().IgnoreError();  // Await tells too.
  network_->TakeOver(std::move(passing->connections));
  arrival_ = arrived_.get_future();
  phase_ = Phase::kServing;
  LogListeners(plan_.config, network_->listeners(), log_);
  WritePortFile(plan_.config.process.port_file, network_->listeners(), log_);
  announce();
  for (const auto& [name, tenant] : plan_.config.tenants) {
    if (tenant.warm_from)
      log_.Info(name + ": an upgrade starts no warming; `slabctl tenants warm` does");
  }
  receiver_ = std::thread([this] { ReceiveItems(); });
  return absl::OkStatus();
}

void Application::ReceiveItems() {
  base::SetThreadName("upgrade-take");
  const upgrade::Offer& offer = predecessor_->offer();
  upgrade::Channel& channel = predecessor_->channel();
  upgrade::Released released;  // As it stays if the old process has died.
  const auto await_release = [&] {
    const auto said = channel.Receive<upgrade::Released>({steady_clock::now() + kTimeToLetGo});
    if (absl::IsDeadlineExceeded(said.status())) {
      log_.Error("upgrade: the old process is stuck, and is killed");
      kill(offer.pid, SIGKILL);
    }
    if (said.ok()) released = *said;
    return released.snapshot_is_sound;
  };
  absl::Status status;
  if (snapshots_) {
    status = snapshots_->TakeFolder(await_release);
  } else {
    await_release();
  }

  // A stop needs the items only to save them.
  while (status.ok() && !taker_->done() && (snapshots_ || phase_ != Phase::kStopping)) {
    std::this_thread::sleep_for(milliseconds(5));
  }
  const absl::Status items =
      taker_->done() ? taker_->Await() : absl::CancelledError("it is stopping");
  const peer::Taker::Progress progress = taker_->progress();
  taker_.reset();
  if (snapshots_ && status.ok()) {
    snapshots_->FinishArrival(items.ok());
    NotePrefixes(offer.prefixes);
  }
  arrived_.set_value(status);

  if (!status.ok()) {
    // To serve on would leave a snapshot that goes stale.
    predecessor_->Fail(status);
    kill(getpid(), SIGTERM);
  } else if (!items.ok()) {
    log_.Warning(absl::StrFormat("upgrade: only %d of %d items arrived: %s", progress.received,
                                 progress.items, items.message()));
    predecessor_->Fail(items);
  } else {
    log_.Info(absl::StrFormat("upgrade: all %d items have arrived", progress.received));
    channel.Send(upgrade::Done{progress.received, progress.no_room}).IgnoreError();
  }
}

bool Application::arriving() const {
  return arrival_.valid() && arrival_.wait_for(milliseconds(0)) != std::future_status::ready;
}

}  // namespace slabcached::server
