// memcached's text, meta and binary protocols over the tenants of a registry.
//
// Safe from any thread. The registry and the log must outlive the service, and the service must
// outlive the sessions that it opened.

#ifndef SLABCACHED_SERVER_PROTOCOL_SERVICE_H_
#define SLABCACHED_SERVER_PROTOCOL_SERVICE_H_

#include <functional>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "base/log.h"
#include "server/net/interface/session.h"
#include "server/protocol/interface/account_stats.h"
#include "server/protocol/interface/request_sample.h"
#include "server/protocol/interface/settings.h"
#include "tenants/registry.h"

namespace slabcached::protocol {

class Service final : public net::SessionFactory {
 public:
  // Starts no thread before a login needs a password hash checked.
  Service(ServiceSettings settings, const AccessSettings& access, Hooks hooks,
          tenants::Registry& registry, base::Log& log);
  ~Service() override;

  // Call it after each Registry::Reconfigure. Connections of tenants that have left close. Those
  // that have logged in stay, even if the password changed; others obey the new settings at once.
  // Where keys go to another tenant than before, it first removes their older values there, which
  // takes a walk of that tenant's items.
  void Reconfigure(const AccessSettings& access);
  // The same for items that were stored under the prefixes `before`, as restored ones may be.
  void Reconfigure(const AccessSettings& access, const Prefixes& before);
  Prefixes prefixes() const;
  // The tenants that now get keys which went to another under the prefixes `before`.
  std::set<std::string> GainersSince(const Prefixes& before) const;

  // For items that are still to come, and were stored under the prefixes `before`: whether a tenant
  // may have one. Empty if it may have all.
  std::function<bool(std::string_view tenant, std::string_view key)> FilterSince(
      const Prefixes& before) const;

  // Whether each request goes to the log, at its level kDebug. At first none does.
  void LogCommands(bool on);

  // Empty if there is no such tenant. `stats reset` does not affect it.
  std::optional<AccountStats> Stats(std::string_view tenant) const;
  // Of the requests that come while `wait` runs. Empty if there is no such tenant.
  std::optional<RequestSample> SampleRequests(std::string_view tenant,
                                              absl::FunctionRef<void()> wait) const;

  std::unique_ptr<net::Session> Open(net::ConnectionInfo info) override;
  void OnDrop(std::string_view tenant, Drop why) override;

 private:
  struct State;
  const std::unique_ptr<State> state_;
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_SERVICE_H_
