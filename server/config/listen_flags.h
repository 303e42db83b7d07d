// -p, -U, -l and -s, which together make the shared listener and replace the file's.

#ifndef SLABCACHED_SERVER_CONFIG_LISTEN_FLAGS_H_
#define SLABCACHED_SERVER_CONFIG_LISTEN_FLAGS_H_

#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "server/config/flags.h"

namespace slabcached::config {

struct ListenFlags {
  // 0 is off, and -1 any that is free.
  std::optional<int> port;
  int udp_port = 0;
  std::vector<std::string> hosts;
  std::string socket;

  // Sets `listen`, if any of them was given.
  absl::Status ApplyTo(CommandLine& line) const;
};

}  // namespace slabcached::config

#endif  // SLABCACHED_SERVER_CONFIG_LISTEN_FLAGS_H_
