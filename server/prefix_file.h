// Keeps, beside the snapshots, the prefixes that their items were stored under. A start can then
// tell which keys go to another tenant than before.

#ifndef SLABCACHED_SERVER_PREFIX_FILE_H_
#define SLABCACHED_SERVER_PREFIX_FILE_H_

#include <string>

#include "base/log.h"
#include "server/protocol/interface/settings.h"

namespace slabcached::server {

// None if there is no file. One that cannot be read is the same, with a warning.
protocol::Prefixes ReadPrefixFile(const std::string& folder, base::Log& log);

// Does nothing if the file says so already. A failure is a warning.
void WritePrefixFile(const std::string& folder, const protocol::Prefixes& prefixes, base::Log& log);

}  // namespace slabcached::server

#endif  // SLABCACHED_SERVER_PREFIX_FILE_H_
