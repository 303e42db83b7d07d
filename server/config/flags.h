// The command line: memcached's flags and -o options, and ours. A flag becomes a setting under the
// config file's key, so most checks on its value come later, in Build.

#ifndef SLABCACHED_SERVER_CONFIG_FLAGS_H_
#define SLABCACHED_SERVER_CONFIG_FLAGS_H_

#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "server/config/setting.h"

namespace slabcached::config {

struct CommandLine {
  enum class Action : uint8_t { kServe, kCheckConfig, kHelp, kVersion, kLicense };

  Action action = Action::kServe;
  std::string folder;       // The working directory.
  std::string config_file;  // Absolute; empty if there is none.
  Settings settings;
  // Values that change nothing here, under their names in `stats settings`.
  std::map<std::string, std::string> inert;
  std::vector<std::string> warnings;

  // `flag` is what a message about the value will blame.
  void Set(const std::string& key, std::string_view value, const std::string& flag) {
    settings[key] = {.values = {std::string(value)}, .origin = flag, .folder = folder};
  }
};

// `arguments` lacks the program's name. It uses getopt, so it is for one thread at a time.
absl::StatusOr<CommandLine> ParseCommandLine(std::vector<std::string> arguments,
                                             const std::string& folder);

// What -h prints.
std::string Usage();

}  // namespace slabcached::config

#endif  // SLABCACHED_SERVER_CONFIG_FLAGS_H_
