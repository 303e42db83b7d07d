// Starts and ends the warmings that the config asks for.

#ifndef SLABCACHED_SERVER_WARM_START_H_
#define SLABCACHED_SERVER_WARM_START_H_

#include <functional>
#include <string>

#include "base/log.h"
#include "server/config/config.h"
#include "server/peer/warmer.h"

namespace slabcached::server {

// Before the ports open. A tenant that `has_own_items` is left out: it has served since the source
// was current, so the source may hold what it has deleted.
void StartConfiguredWarmings(const config::Config& config,
                             const std::function<bool(const std::string&)>& has_own_items,
                             peer::Warmer& warmer, base::Log& log);
// For the tenants whose source differs.
void ChangeConfiguredWarmings(const config::Config& before, const config::Config& after,
                              peer::Warmer& warmer, base::Log& log);

}  // namespace slabcached::server

#endif  // SLABCACHED_SERVER_WARM_START_H_
