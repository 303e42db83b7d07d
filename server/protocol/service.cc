#include "server/protocol/service.h"

#include <utility>
#include <vector>

#include "base/check.h"
#include "server/protocol/access/rerouting.h"
#include "server/protocol/commands/context.h"
#include "server/protocol/session.h"

namespace slabcached::protocol {

struct Service::State {
  Context context;
  std::vector<Workspace> workspaces{context.settings().workers};
};

Service::Service(ServiceSettings settings, const AccessSettings& access, Hooks hooks,
                 tenants::Registry& registry, base::Log& log)
    : state_(new State{.context = {std::move(settings), std::move(hooks), registry, log}}) {
  Reconfigure(access);
}

Service::~Service() = default;

void Service::Reconfigure(const AccessSettings& access) {
  state_->context.gate().Reconfigure(access);
}

void Service::Reconfigure(const AccessSettings& access, const Prefixes& before) {
  state_->context.gate().Reconfigure(access, &before);
}

Prefixes Service::prefixes() const { return state_->context.gate().directory()->prefixes(); }

std::set<std::string> Service::GainersSince(const Prefixes& before) const {
  return GainersOfKeys(before, prefixes());
}

ItemFilter Service::FilterSince(const Prefixes& before) const {
  return FilterOfRerouted(before, prefixes());
}

void Service::LogCommands(bool on) { state_->context.set_logs_commands(on); }

std::optional<AccountStats> Service::Stats(std::string_view tenant) const {
  const std::shared_ptr<const Directory> directory = state_->context.gate().directory();
  const Entry* const entry = directory->Find(tenant);
  if (entry == nullptr) return std::nullopt;
  return entry->account->LifetimeStats();
}

std::optional<RequestSample> Service::SampleRequests(std::string_view tenant,
                                                     absl::FunctionRef<void()> wait) const {
  std::shared_ptr<const Directory> directory = state_->context.gate().directory();
  const Entry* const entry = directory->Find(tenant);
  if (entry == nullptr) return std::nullopt;
  const std::shared_ptr<Account> account = entry->account;
  directory.reset();  // Or it would keep tenants that leave meanwhile.
  return account->monitor().Sample(wait);
}

std::unique_ptr<net::Session> Service::Open(net::ConnectionInfo info) {
  SLAB_CHECK(info.worker < state_->workspaces.size());
  return std::make_unique<Session>(state_->context, state_->workspaces.data(), std::move(info));
}

void Service::OnDrop(std::string_view tenant, Drop why) {
  const std::shared_ptr<const Directory> directory = state_->context.gate().directory();
  if (const Entry* const entry = directory->Find(tenant.empty() ? kDefaultTenant : tenant)) {
    entry->account->CountDrop(why);
  }
}

}  // namespace slabcached::protocol
