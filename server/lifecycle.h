// The server process from its start to its exit: signals, the service manager, and the order in
// which the parts start and stop.

#ifndef SLABCACHED_SERVER_LIFECYCLE_H_
#define SLABCACHED_SERVER_LIFECYCLE_H_

#include "server/config/changes.h"
#include "server/upgrade/processes.h"

namespace slabcached::server {

// Serves until a signal or a client asks for a stop, and returns the exit status. Call it on the
// main thread, before any other thread exists.
// `predecessor` is null but in an upgrade.
int RunServer(config::Plan plan, upgrade::Origin origin, upgrade::Predecessor* predecessor);

}  // namespace slabcached::server

#endif  // SLABCACHED_SERVER_LIFECYCLE_H_
