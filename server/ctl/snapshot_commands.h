// `slabctl snapshot inspect|verify|export|import`: the commands that work on files, with no server.

#ifndef SLABCACHED_SERVER_CTL_SNAPSHOT_COMMANDS_H_
#define SLABCACHED_SERVER_CTL_SNAPSHOT_COMMANDS_H_

#include <iosfwd>
#include <string>
#include <string_view>
#include <vector>

#include "snapshot/store_registry.h"

namespace slabcached::ctl {

// `args` starts with the verb; it parses its own options, --json and --help among them. Returns the
// exit code: 0 for success, 1 for a failure or for damage found, 2 for a wrong command line.
int RunOfflineSnapshotCommand(const std::vector<std::string>& args,
                              const snapshot::StoreRegistry& stores, std::ostream& out,
                              std::ostream& err);

}  // namespace slabcached::ctl

#endif  // SLABCACHED_SERVER_CTL_SNAPSHOT_COMMANDS_H_
