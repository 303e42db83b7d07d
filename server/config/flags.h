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

// Under memcached's name the program takes memcached's defaults, and lets pass what that does.
enum class ProgramName : uint8_t { kOwn, kMemcached };

// From the path by which the program was started.
ProgramName ProgramNameOf(std::string_view path);

struct CommandLine {
  enum class Action : uint8_t { kServe, kCheckConfig, kHelp, kVersion, kLicense };

  Action action = Action::kServe;
  ProgramName name = ProgramName::kOwn;
  std::string folder;       // The working directory.
  std::string config_file;  // Absolute; empty if there is none.
  Settings settings;
  // What a flag implies, unless the file says otherwise.
  Settings defaults;
  // Whether `listen` is set by a port alone.
  bool default_host = false;
  // Values that change nothing here, under their names in `stats settings`.
  std::map<std::string, std::string> inert;
  std::vector<std::string> warnings;

  // Where the shared listener is if no address is given.
  std::string DefaultHost() const;

  // `flag` is what a message about the value will blame.
  void Set(const std::string& key, std::string_view value, const std::string& flag) {
    settings[key] = {.values = {std::string(value)}, .origin = flag, .folder = folder};
  }
  void SetDefault(const std::string& key, std::string_view value, const std::string& flag) {
    defaults[key] = {.values = {std::string(value)}, .origin = flag, .folder = folder};
  }
};

// `arguments` lacks the program's name. It uses getopt, so it is for one thread at a time.
absl::StatusOr<CommandLine> ParseCommandLine(std::vector<std::string> arguments,
                                             const std::string& folder,
                                             ProgramName name = ProgramName::kOwn);

// What -h prints.
std::string Usage(ProgramName name);

}  // namespace slabcached::config

#endif  // SLABCACHED_SERVER_CONFIG_FLAGS_H_
