// What the commands of all connections share. Safe from any thread.

#ifndef SLABCACHED_SERVER_PROTOCOL_COMMANDS_CONTEXT_H_
#define SLABCACHED_SERVER_PROTOCOL_COMMANDS_CONTEXT_H_

#include <atomic>
#include <string>
#include <utility>

#include "base/clock.h"
#include "base/log.h"
#include "server/peer/source/followers.h"
#include "server/protocol/access/gate.h"
#include "server/protocol/interface/settings.h"
#include "tenants/registry.h"

namespace slabcached::protocol {

class Context {
 public:
  Context(ServiceSettings settings, Hooks hooks, tenants::Registry& registry, base::Log& log)
      : settings_(std::move(settings)),
        hooks_(std::move(hooks)),
        registry_(registry),
        clock_(registry.clock()),
        gate_(settings_, registry, log) {}

  const ServiceSettings& settings() const { return settings_; }
  const Hooks& hooks() const { return hooks_; }
  tenants::Registry& registry() const { return registry_; }
  const base::Clock& clock() const { return clock_; }
  Gate& gate() { return gate_; }
  peer::Followers& followers() { return followers_; }
  // Tells this server from any other.
  const std::string& run_id() const { return settings_.run_id; }
  bool logs_commands() const { return logs_commands_.load(std::memory_order_relaxed); }
  void set_logs_commands(bool on) { logs_commands_.store(on, std::memory_order_relaxed); }

 private:
  const ServiceSettings settings_;
  const Hooks hooks_;
  tenants::Registry& registry_;
  const base::Clock& clock_;
  std::atomic<bool> logs_commands_{false};
  peer::Followers followers_;
  Gate gate_;
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_COMMANDS_CONTEXT_H_
