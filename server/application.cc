#include "server/application.h"

#include <cerrno>
#include <chrono>
#include <cstring>
#include <optional>
#include <thread>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_format.h"
#include "base/random.h"
#include "server/config/warm_keys.h"
#include "server/describe.h"
#include "server/prefix_file.h"
#include "server/protocol/access/password.h"
#include "server/protocol/access/rerouting.h"
#include "server/sasl/cyrus.h"
#include "server/system/identity.h"
#include "server/system/port_file.h"
#include "server/system/process.h"
#include "server/warm_start.h"

namespace slabcached::server {
namespace {

// For snapshots, the admin API's connections and the files of a reload.
constexpr uint64_t kSpareDescriptors = 256;

// An error names where the listener at fault was configured.
absl::StatusOr<net::Server::Change> PrepareListeners(net::Server& network,
                                                     const config::Config& config) {
  size_t failed = config.listeners.size();
  absl::StatusOr<net::Server::Change> change =
      network.Prepare(config.ListenerOptions(), config.tls, &failed);
  if (change.ok()) return change;
  const std::string origin =
      failed < config.listeners.size() ? config.listeners[failed].origin : "TLS";
  return absl::InvalidArgumentError(absl::StrFormat("%s: %s", origin, change.status().message()));
}

// Without Cyrus SASL, the tenants and the password files still have their users.
protocol::ServiceSettings ServiceSettingsOf(const config::Config& config, base::Log& log) {
  protocol::ServiceSettings settings = config.service;
  settings.run_id = absl::StrFormat("%016x", base::RandomWord());
  if (!config.cyrus_sasl) return settings;
  absl::StatusOr<protocol::PasswordCheck> check = sasl::OpenCyrus(log);
  if (check.ok()) {
    settings.outside_users = *std::move(check);
  } else {
    log.Warning("users made by saslpasswd2 cannot log in: " +
                std::string(check.status().message()));
  }
  return settings;
}

bool SameRoutes(protocol::Prefixes a, protocol::Prefixes b) {
  for (protocol::Prefixes* prefixes : {&a, &b}) {
    std::erase_if(*prefixes, [](const auto& each) { return each.second.empty(); });
  }
  return a == b;
}

// All that decides which tenant a key on the shared listener goes to.
protocol::Prefixes RoutingOf(const config::Config& config) {
  protocol::Prefixes prefixes;
  if (!config.tenants.contains(std::string(protocol::kDefaultTenant))) return prefixes;
  for (const auto& [name, tenant] : config.tenants) {
    if (!tenant.account.prefix.empty()) prefixes[name] = tenant.account.prefix;
  }
  return prefixes;
}

// A warming would bring the keys back.
absl::Status CheckNoDeletion(const keys::Eraser& eraser) {
  return eraser.busy() ? absl::AlreadyExistsError("keys are being deleted by their prefix")
                       : absl::OkStatus();
}

}  // namespace

absl::Status ValidateParts(const config::Plan& plan, base::Log& log) {
  const config::Config& config = plan.config;
  absl::Status status = tenants::Registry::Validate(config.pool, config.TenantOptions());
  if (config.snapshot) {
    status.Update(snapshot::Manager::Validate(*config.snapshot, plan.sources.stores));
  }
  if (config.flash) status.Update(flash::Manager::Validate(*config.flash));
  status.Update(FindIdentity(config.process.user).status());
  if (config.tls) {
    status.Update(WithRightsOf(config.process.user, [&] {
      return net::Server(config.network, log).Prepare({}, config.tls).status();
    }));
  }
  return status;
}

Application::Application(config::Plan plan, StreamLog& log, upgrade::Predecessor* predecessor)
    : log_(log),
      predecessor_(predecessor),
      spare_lane_(plan.config.network.workers),
      plan_(std::move(plan)) {}

Application::~Application() {
  if (receiver_.joinable()) receiver_.join();
}

absl::StatusOr<std::unique_ptr<Application>> Application::Open(config::Plan plan,
                                                               std::function<void()> request_stop,
                                                               const base::Clock& clock,
                                                               StreamLog& log,
                                                               upgrade::Predecessor* predecessor) {
  std::unique_ptr<Application> application(new Application(std::move(plan), log, predecessor));
  Application& self = *application;
  const base::MutexLock lock(self.change_mutex_);
  absl::Status status = self.Bind();
  if (status.ok()) status = self.MakeCache(std::move(request_stop), clock);
  if (!status.ok()) return status;
  self.Publish();
  return application;
}

absl::Status Application::Bind() {
  const config::Config& config = plan_.config;
  const absl::StatusOr<std::optional<Identity>> found = FindIdentity(config.process.user);
  if (!found.ok()) return found.status();
  const std::optional<Identity>& identity = *found;
  net::Options options = config.network;
  if (identity && identity->uid != 0) {
    if (absl::Status status = JoinGroups(*identity); !status.ok()) return status;
    options.unix_uid = identity->uid;
    options.unix_gid = identity->gid;
  }
  RaiseLimits(config.process, log_);
  network_ = std::make_unique<net::Server>(options, log_);
  if (came_from_upgrade()) {
    if (absl::Status status = network_->Inherit(predecessor_->offer().listeners); !status.ok()) {
      return status;
    }
  }
  absl::StatusOr<net::Server::Change> change;
  absl::Status status;
  const auto finds_address_taken = [&] {
    status = WithRightsOf(config.process.user, [&] {
      change = PrepareListeners(*network_, config);
      return change.status();
    });
    return absl::StrContains(status.message(), std::strerror(EADDRINUSE));
  };
  // The process that has the folder may have yet to close its listeners.
  if (bool taken = finds_address_taken(); taken && config.snapshot && !came_from_upgrade()) {
    snapshot::Manager::AwaitFolder(*config.snapshot, log_, [&] {
      taken = finds_address_taken();
      return taken && !IsStopPending();
    });
    if (taken) finds_address_taken();
  }
  if (!status.ok()) return status;
  network_->Commit(*std::move(change));
  ReserveDescriptors(network_->descriptors_needed() + kSpareDescriptors, log_);
  return identity ? AssumeIdentity(*identity, config.process.core_dumps) : absl::OkStatus();
}

absl::Status Application::MakeCache(std::function<void()> request_stop, const base::Clock& clock) {
  const config::Config& config = plan_.config;
  tenants::RegistryOptions pool = config.pool;
  pool.pin_holders = &network_->pin_holders();
  auto registry = tenants::Registry::Create(pool, config.TenantOptions(), clock);
  if (!registry.ok()) return registry.status();
  registry_ = *std::move(registry);
  LogClassTables(*registry_, log_);
  if (config.snapshot) {
    const bool inherits = InheritsSnapshot();
    snapshot::Manager::AwaitFolder(*config.snapshot, log_,
                                   [=] { return !inherits && !IsStopPending(); });
    auto snapshots =
        inherits
            ? snapshot::Manager::OpenAsHeir(*config.snapshot, plan_.sources.stores,
                                            predecessor_->offer().snapshot_store, *registry_, log_)
            : snapshot::Manager::Open(*config.snapshot, plan_.sources.stores, *registry_, log_);
    if (!snapshots.ok()) return snapshots.status();
    snapshots_ = *std::move(snapshots);
    snapshots_->SetTenants(config.PersistentTenants());
  }
  if (config.flash) {
    auto flash = flash::Manager::Open(*config.flash, *registry_, log_);
    if (!flash.ok()) return flash.status();
    flash_ = *std::move(flash);
    flash_->SetTenants(config.FlashQuotas());
    flash_->Start();
    if (absl::Status status = came_from_upgrade() ? absl::OkStatus() : TakeFlash(); !status.ok()) {
      return status;
    }
  }
  maintenance_ = std::make_unique<tenants::Maintenance>(*registry_);
  protocol::Hooks hooks{
      // Every stop is graceful.
      .shutdown = [request_stop = std::move(request_stop)](bool) { request_stop(); },
      .set_verbosity = [this](int level) { SetVerbosity(level); },
      .network = [this]() -> net::Network& { return *network_; },
      .is_admin_token =
          [this](std::string_view given) {
            const std::string token = admin_token();
            return !token.empty() && protocol::PasswordDigest(token).Matches(given);
          }};
  protocol::ServiceSettings settings = ServiceSettingsOf(config, log_);
  warmer_ = std::make_unique<peer::Warmer>(*registry_, spare_lane_, settings.run_id, log_);
  service_ = std::make_unique<protocol::Service>(std::move(settings), config.Access(),
                                                 std::move(hooks), *registry_, log_);
  inspector_ = std::make_unique<keys::Inspector>(*registry_, *service_);
  eraser_ =
      std::make_unique<keys::Eraser>(*registry_, spare_lane_, snapshots_.get(), *warmer_, log_);
  SetVerbosity(config.service.verbosity);
  return absl::OkStatus();
}

absl::Status Application::TakeFlash() {
  if (!flash_) return absl::OkStatus();
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(2);
  absl::Status status = flash_->TakeOver();
  while (absl::IsFailedPrecondition(status) && std::chrono::steady_clock::now() < deadline) {
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
    status = flash_->TakeOver();
  }
  return status;
}

void Application::SetVerbosity(int level) {
  verbosity_ = level;
  log_.SetVerbosity(level);
  service_->LogCommands(log_.Enabled(base::Log::Level::kDebug));
}

absl::Status Application::Restore() {
  if (!snapshots_) return absl::OkStatus();
  if (absl::Status status = snapshots_->Restore(); !status.ok()) return status;
  const std::string folder = snapshots_->report().path;
  const base::MutexLock lock(change_mutex_);
  const protocol::Prefixes before = ReadPrefixFile(folder, log_);
  // Items whose keys go to another tenant than before are dropped, so all must be in by then.
  if (!SameRoutes(before, service_->prefixes())) snapshots_->AwaitRestore();
  service_->Reconfigure(plan_.config.Access(), before);
  NotePrefixes(before);
  return absl::OkStatus();
}

void Application::NotePrefixes(const protocol::Prefixes& before) {
  // Before the note, after which no start would look for their older values.
  snapshots_->VoidOrphans(service_->GainersSince(before));
  const auto note_prefixes = [this, folder = snapshots_->report().path] {
    WritePrefixFile(folder, service_->prefixes(), log_);
  };
  note_prefixes();
  snapshots_->OnFolderRemade(note_prefixes);
}

absl::Status Application::Serve() {
  const base::MutexLock lock(change_mutex_);
  const auto has_own_items = [this](const std::string& name) {
    return (snapshots_ && snapshots_->restoring()) ||
           registry_->Find(name)->cache().item_count() != 0;
  };
  StartConfiguredWarmings(plan_.config, has_own_items, *warmer_, log_);
  if (absl::Status status = network_->Start(*service_); !status.ok()) return status;
  LogListeners(plan_.config, network_->listeners(), log_);
  WritePortFile(plan_.config.process.port_file, network_->listeners(), log_);
  phase_ = Phase::kServing;
  return absl::OkStatus();
}

bool Application::FinishStart() {
  if (arriving() || (snapshots_ && snapshots_->restoring())) return false;
  const base::MutexLock lock(change_mutex_);
  // Any earlier, it would rearrange a cache that is only half restored.
  maintenance_->Start();
  if (flash_) flash_->EndInheriting();
  return true;
}

void Application::StopServing() {
  phase_ = Phase::kStopping;
  desk_.Close();
  const base::MutexLock lock(change_mutex_);
  inspector_->Stop();
  eraser_->Stop();
  network_->Stop();
  warmer_->StopAll();
  maintenance_->Stop();
  if (flash_) flash_->LetGo();
}

absl::Status Application::Save() {
  if (arrival_.valid() && !arrival_.get().ok()) return arrival_.get();
  return snapshots_ ? snapshots_->Close() : absl::OkStatus();
}

std::string Application::admin_token() const {
  const base::MutexLock lock(view_mutex_);
  return admin_token_;
}

std::shared_ptr<const TenantDescriptions> Application::DescribeTenants() const {
  const base::MutexLock lock(view_mutex_);
  return descriptions_;
}

void Application::Publish() {
  auto descriptions = std::make_shared<TenantDescriptions>(server::DescribeTenants(plan_.config));
  const base::MutexLock lock(view_mutex_);
  admin_token_ = plan_.config.admin.token;
  descriptions_ = std::move(descriptions);
}

absl::StatusOr<ChangeReport> Application::AddTenant(const std::string& name,
                                                    const KeyValues& settings) {
  return EditTenant(config::Edit::kAdd, name, settings);
}

absl::StatusOr<ChangeReport> Application::SetTenant(const std::string& name,
                                                    const KeyValues& settings) {
  return EditTenant(config::Edit::kSet, name, settings);
}

absl::StatusOr<ChangeReport> Application::RemoveTenant(const std::string& name) {
  return EditTenant(config::Edit::kRemove, name, {});
}

absl::Status Application::CheckServing() const {
  if (upgrading_) return absl::UnavailableError("the server is being upgraded");
  // The tenants and their routes stay as they are until an upgrade's items are in.
  if (phase_ == Phase::kServing) return arrival_.valid() ? arrival_.get() : absl::OkStatus();
  return absl::UnavailableError(phase_ == Phase::kRestoring ? "the server is still starting"
                                                            : "the server is stopping");
}

absl::StatusOr<ChangeReport> Application::EditTenant(config::Edit edit, const std::string& name,
                                                     const KeyValues& settings) {
  const base::MutexLock lock(change_mutex_);
  if (absl::Status status = CheckServing(); !status.ok()) return status;
  absl::StatusOr<config::Plan> plan = config::PlanEdit(plan_, edit, name, settings);
  absl::StatusOr<ChangeReport> report = plan.ok() ? Adopt(*std::move(plan), name) : plan.status();
  if (report.ok()) LogChange("the admin API edited a tenant", *report, log_);
  return report;
}

absl::StatusOr<ChangeReport> Application::Reload() {
  const base::MutexLock lock(change_mutex_);
  if (absl::Status status = CheckServing(); !status.ok()) return status;
  absl::StatusOr<config::Plan> plan = config::PlanReload(plan_);
  absl::StatusOr<ChangeReport> report = plan.ok() ? Adopt(*std::move(plan), "") : plan.status();
  if (report.ok()) {
    LogChange("reloaded: " + Summarize(plan_.config), *report, log_);
  } else {
    log_.Error("reload failed, and nothing changed: " + std::string(report.status().message()));
  }
  return report;
}

absl::Status Application::StartWarming(const std::string& tenant, const KeyValues& source) {
  const base::MutexLock lock(change_mutex_);
  if (absl::Status status = CheckServing(); !status.ok()) return status;
  if (absl::Status status = CheckNoDeletion(*eraser_); !status.ok()) return status;
  const absl::StatusOr<peer::Origin> origin = config::ParseOrigin(source, plan_.sources.Folder());
  if (!origin.ok()) return origin.status();
  if (!tenant.empty()) return warmer_->Start({tenant}, *origin, /*at_start=*/false);
  if (origin->token.empty()) {
    return absl::InvalidArgumentError("warming all tenants needs the source's admin token");
  }
  std::vector<std::string> all;
  for (const auto& [name, config] : plan_.config.tenants) all.push_back(name);
  return warmer_->Start(all, *origin, /*at_start=*/false);
}

absl::StatusOr<keys::Deletion> Application::DeleteKeys(const std::string& tenant,
                                                       const std::string& prefix) {
  const base::MutexLock lock(change_mutex_);
  if (absl::Status status = CheckServing(); !status.ok()) return status;
  return eraser_->Start(tenant, prefix);
}

absl::StatusOr<ChangeReport> Application::Adopt(config::Plan plan, const std::string& edited) {
  const config::Config& now = plan_.config;
  const config::Config& next = plan.config;
  const std::vector<tenants::TenantOptions> tenants = next.TenantOptions();
  const tenants::PoolStats running = registry_->pool_stats();
  tenants::RegistryOptions pool = next.pool;
  pool.page_size = running.page_size;
  // What `cache_memlimit` has set holds until the configured value changes.
  if (next.pool.memory == now.pool.memory) pool.memory = running.memory;
  if (absl::Status status = tenants::Registry::Validate(pool, tenants); !status.ok()) return status;

  for (const auto& [name, tenant] : next.tenants) {
    const auto old = now.tenants.find(name);
    if (tenant.warm_from && old != now.tenants.end() && old->second.warm_from != tenant.warm_from) {
      if (absl::Status status = CheckNoDeletion(*eraser_); !status.ok()) return status;
    }
  }

  // As at the start, rerouted items cannot be dropped until they are in.
  if (snapshots_ && RoutingOf(now) != RoutingOf(next)) snapshots_->AwaitRestore();

  // A reload also reads the certificates again.
  std::optional<net::Server::Change> listeners;
  if (edited.empty() || next.listeners != now.listeners) {
    absl::StatusOr<net::Server::Change> change = PrepareListeners(*network_, next);
    if (!change.ok()) return change.status();
    listeners = *std::move(change);
  }
  if (!edited.empty()) {
    if (absl::Status status = WriteOverride(edited, plan.sources); !status.ok()) return status;
  }
  if (absl::Status status = registry_->Reconfigure(pool.memory, tenants); !status.ok()) {
    if (!edited.empty()) WriteOverride(edited, plan_.sources).IgnoreError();
    return status;
  }

  // Nothing below can fail. A new tenant has its journal and its password before it has a port.
  if (snapshots_) {
    snapshots_->SetTenants(next.PersistentTenants());
    snapshots_->SetSchedule(*next.snapshot);
  }
  if (flash_) {
    flash_->SetTenants(next.FlashQuotas());
    flash_->SetWriteBudget(next.flash->write_budget);
  }
  const protocol::Prefixes before = service_->prefixes();
  // Their sources know nothing of what was written under the old routes.
  const std::set<std::string> gainers = protocol::GainersOfKeys(RoutingOf(now), RoutingOf(next));
  warmer_->Stop({gainers.begin(), gainers.end()}, "keys of another tenant now come to this one");
  service_->Reconfigure(next.Access());
  if (snapshots_) NotePrefixes(before);
  ChangeConfiguredWarmings(now, next, *warmer_, log_);
  if (listeners) {
    network_->Commit(*std::move(listeners));
    if (next.listeners != now.listeners)
      WritePortFile(next.process.port_file, network_->listeners(), log_);
  }
  if (next.service.verbosity != now.service.verbosity) SetVerbosity(next.service.verbosity);

  ChangeReport report = DescribeChange(now, plan);
  plan_ = std::move(plan);
  Publish();
  return report;
}

}  // namespace slabcached::server
