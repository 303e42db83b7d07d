// Reads slabctl's command line. Options may stand anywhere, as `--name VALUE` or `--name=VALUE`.

#ifndef SLABCACHED_SERVER_CTL_ARGUMENTS_H_
#define SLABCACHED_SERVER_CTL_ARGUMENTS_H_

#include <string>
#include <vector>

#include "absl/status/status.h"
#include "server/ctl/catalog.h"

namespace slabcached::ctl {

struct Arguments {
  // As much of a command as was given: "", "tenants" or "tenants list".
  std::string words;
  // Null unless the words are a whole command.
  const CommandSpec* command = nullptr;
  // For a command that reads its own arguments, all that follows is in the operands.
  Invocation call;
};

// On an error, `parsed` has what was understood before it. With --help or --version, the command
// and its operands may be incomplete.
absl::Status ParseArguments(const std::vector<std::string>& arguments, Arguments& parsed);

}  // namespace slabcached::ctl

#endif  // SLABCACHED_SERVER_CTL_ARGUMENTS_H_
