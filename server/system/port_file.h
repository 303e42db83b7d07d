// The file that MEMCACHED_PORT_FILENAME names, from which a test harness learns the ports.

#ifndef SLABCACHED_SERVER_SYSTEM_PORT_FILE_H_
#define SLABCACHED_SERVER_SYSTEM_PORT_FILE_H_

#include <span>
#include <string>

#include "base/log.h"
#include "server/net/interface/stats.h"

namespace slabcached::server {

// Writes a line such as `TCP INET6: 11211` for each port of the shared listener. The file appears
// whole. An empty path does nothing, and as in memcached a failure only warns.
void WritePortFile(const std::string& path, std::span<const net::BoundListener> listeners,
                   base::Log& log);

}  // namespace slabcached::server

#endif  // SLABCACHED_SERVER_SYSTEM_PORT_FILE_H_
