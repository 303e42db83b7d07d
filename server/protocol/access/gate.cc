#include "server/protocol/access/gate.h"

#include <utility>

#include "server/protocol/access/rerouting.h"

namespace slabcached::protocol {

Gate::Gate(const ServiceSettings& settings, const tenants::Registry& registry, base::Log& log)
    : settings_(settings), registry_(registry), log_(log) {}

std::shared_ptr<const Directory> Gate::directory() const {
  base::MutexLock lock(mutex_);
  return directory_;
}

void Gate::Reconfigure(const AccessSettings& access, const Prefixes* before) {
  base::MutexLock reconfiguring(reconfigure_mutex_);
  const std::shared_ptr<const Directory> previous = directory();
  if (before == nullptr && previous) before = &previous->prefixes();
  auto next =
      std::make_shared<const Directory>(settings_, access, registry_, previous.get(), before);
  if (before != nullptr) DropReroutedItems(*before, *next);
  {
    base::MutexLock lock(mutex_);
    directory_ = std::move(next);
    current_.store(directory_.get(), std::memory_order_release);
  }
  if (!previous) return;
  for (const auto& [name, entry] : previous->entries()) entry.account->WakeConnections();
}

}  // namespace slabcached::protocol
