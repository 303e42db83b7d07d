#include "server/protocol/access/gate.h"

#include <functional>
#include <string>
#include <utility>

#include "server/protocol/wire/format.h"

namespace slabcached::protocol {

Gate::Gate(const ServiceSettings& settings, const tenants::Registry& registry, base::Log& log)
    : settings_(settings), registry_(registry), log_(log) {}

std::shared_ptr<const Directory> Gate::directory() const {
  base::MutexLock lock(mutex_);
  return directory_;
}

void Gate::Reconfigure(const AccessSettings& access) {
  base::MutexLock reconfiguring(reconfigure_mutex_);
  const std::shared_ptr<const Directory> previous = directory();
  auto next = std::make_shared<const Directory>(settings_, access, registry_, previous.get());
  {
    base::MutexLock lock(mutex_);
    directory_ = std::move(next);
    current_.store(directory_.get(), std::memory_order_release);
  }
  if (!previous) return;
  for (const auto& [name, entry] : previous->entries()) {
    const Connection* position = nullptr;
    while (entry.account->VisitConnections(position,
                                           [](const Connection& each) { each.info.wake(); })) {
    }
  }
}

Throttle& Gate::LoginThrottle(std::string_view peer_address, std::string_view name) {
  const std::string_view host = peer_address.substr(0, peer_address.rfind(':'));
  const size_t hash = std::hash<std::string>()(Concat(host, ' ', name));
  return login_throttles_[hash % login_throttles_.size()];
}

}  // namespace slabcached::protocol
