#include "server/ctl/program.h"

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <iostream>

#include "absl/strings/ascii.h"
#include "absl/strings/strip.h"
#include "server/config/address.h"
#include "server/config/text_file.h"
#include "server/config/units.h"
#include "server/ctl/arguments.h"
#include "server/ctl/snapshot_commands.h"
#include "server/stream_log.h"
#include "server/version.h"

namespace slabcached::ctl {
namespace {

enum ExitCode : int { kDone = 0, kFailed = 1, kBadUsage = 2, kNoServer = 3, kBadToken = 4 };

std::string Environment(const char* name, const char* otherwise = "") {
  const char* value = std::getenv(name);
  return value != nullptr && *value != '\0' ? value : otherwise;
}

absl::StatusOr<config::Address> FindAddress(const Invocation& call) {
  const std::string given = call.value("admin", Environment("SLABCTL_ADMIN", kDefaultAdmin));
  const std::string bare(absl::StripSuffix(absl::StripPrefix(given, "http://"), "/"));
  absl::StatusOr<config::Address> address = config::ParseAddress(bare, 0, "/");
  if (!address.ok() || address->port == 0) {
    return absl::InvalidArgumentError("the admin address is HOST:PORT, not `" + given + "`");
  }
  if (address->host.empty()) address->host = config::kLoopback;
  return address;
}

absl::StatusOr<std::string> FindToken(const Invocation& call, const config::Address& address) {
  const std::string file = call.value("token-file", Environment("SLABCTL_TOKEN_FILE"));
  if (!file.empty()) return config::ReadSecretFile(file);
  const std::string token(config::Trim(Environment("SLABCTL_TOKEN")));
  // This machine's token goes to no other server.
  if (token.empty() && address.ToString() == kDefaultAdmin &&
      access(kDefaultTokenFile, R_OK) == 0) {
    return config::ReadSecretFile(kDefaultTokenFile);
  }
  return token;
}

absl::Status RunCommand(const CommandSpec& command, const Invocation& call) {
  // It calls no server, so a bad address or token in the environment is no reason to fail.
  if (command.run == PrintPasswordHash) return command.run(call, ApiClient({}, ""));
  const absl::StatusOr<config::Address> address = FindAddress(call);
  if (!address.ok()) return address.status();
  const absl::StatusOr<std::string> token = FindToken(call, *address);
  if (!token.ok()) return absl::UnauthenticatedError(token.status().message());
  if (!std::all_of(token->begin(), token->end(), absl::ascii_isgraph)) {
    return absl::UnauthenticatedError("an admin token is one word of ASCII");
  }
  return command.run(call, ApiClient(*address, *token));
}

int RunOffline(const Arguments& arguments, const snapshot::StoreRegistry& stores) {
  std::vector<std::string> rest{arguments.words.substr(arguments.words.find(' ') + 1)};
  for (const std::string option : {"json", "help"}) {
    if (arguments.call.has(option)) rest.push_back("--" + option);
  }
  rest.insert(rest.end(), arguments.call.operands.begin(), arguments.call.operands.end());
  return RunOfflineSnapshotCommand(rest, stores, std::cout, std::cerr);
}

int ReportFailure(const absl::Status& status, const Arguments& arguments) {
  const std::string message(status.message());
  if (arguments.call.has("json")) std::cout << "{\"error\": " << Json::Quote(message) << "}\n";
  std::cerr << "slabctl: " << server::EscapeControls(message) << '\n';
  if (absl::IsUnavailable(status)) return kNoServer;
  if (absl::IsUnauthenticated(status)) return kBadToken;
  if (!absl::IsInvalidArgument(status)) return kFailed;
  std::cerr << (arguments.command != nullptr ? UsageLine(*arguments.command)
                                             : GeneralHelp(arguments.words));
  return kBadUsage;
}

}  // namespace

int Main(int argc, char** argv, const snapshot::StoreRegistry& stores) {
  // A server that hangs up, and a file that grows too large, are errors to report.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  const std::vector<std::string> words(argv + 1, argv + argc);
  Arguments arguments;
  absl::Status status = ParseArguments(words, arguments);
  if (!status.ok()) {
    // Parsing ends at the first fault, which may come before this option.
    if (std::count(words.begin(), words.end(), "--json") != 0) {
      arguments.call.options.emplace("json", "");
    }
    return ReportFailure(status, arguments);
  }
  const CommandSpec* command = arguments.command;
  if (arguments.call.has("version")) {
    std::cout << "slabctl " << server::kVersion << '\n';
  } else if (command == nullptr) {
    std::cout << GeneralHelp(arguments.words);
  } else if (command->run == nullptr) {
    return RunOffline(arguments, stores);
  } else if (arguments.call.has("help")) {
    std::cout << CommandHelp(*command);
  } else {
    status = RunCommand(*command, arguments.call);
  }
  // A reader such as `head` may leave early.
  if (!std::cout.flush() && errno != EPIPE) {
    status.Update(absl::AbortedError("cannot write to standard output"));
  }
  return status.ok() ? kDone : ReportFailure(status, arguments);
}

}  // namespace slabcached::ctl
