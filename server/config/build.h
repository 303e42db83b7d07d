// Makes a Config of its sources, and checks it as a whole.

#ifndef SLABCACHED_SERVER_CONFIG_BUILD_H_
#define SLABCACHED_SERVER_CONFIG_BUILD_H_

#include "absl/status/statusor.h"
#include "server/config/config.h"
#include "server/config/sources.h"

namespace slabcached::config {

// Reads the files of passwords and tokens. An error names the file, line and key, or the flag, and
// the cause. What only the machine can tell, such as a port in use, is not checked.
absl::StatusOr<Config> Build(const Sources& sources);

}  // namespace slabcached::config

#endif  // SLABCACHED_SERVER_CONFIG_BUILD_H_
