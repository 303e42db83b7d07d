#include "server/ctl/snapshot_commands.h"

#include <algorithm>
#include <array>
#include <ostream>

#include "absl/status/statusor.h"
#include "absl/strings/str_format.h"
#include "base/clock.h"
#include "server/ctl/snapshot_output.h"
#include "server/stream_log.h"
#include "snapshot/offline.h"

namespace slabcached::ctl {
namespace {

constexpr int kSuccess = 0;
constexpr int kFailure = 1;
constexpr int kWrongUsage = 2;

struct Invocation {
  std::vector<std::string> paths;
  snapshot::CopyOptions copy;
  bool json = false;
  bool help = false;
};

struct Command {
  std::string_view verb;
  std::string_view operands;
  size_t paths;
  std::string_view help;
  ListingKind kind;
  absl::StatusOr<snapshot::Listing> (*run)(const Invocation&, const base::Clock&);
};

constexpr std::array<Command, 4> kCommands = {{
    {"inspect", "SOURCE", 1, R"(Lists a snapshot's tenants, from its manifest and journal.

)",
     ListingKind::kInspected,
     [](const Invocation& call, const base::Clock& clock) {
       return snapshot::Inspect(call.paths[0], clock);
     }},
    {"verify", "SOURCE", 1, R"(Reads all of a snapshot, and counts the items that are still good.

)",
     ListingKind::kVerified,
     [](const Invocation& call, const base::Clock& clock) {
       return snapshot::Verify(call.paths[0], clock);
     }},
    {"export", "SOURCE FILE", 2, R"(Copies the items that are still good into one portable file.

  --tenant NAME  copy only this tenant; may be repeated
  --replace      overwrite FILE if it is a snapshot file
)",
     ListingKind::kCopied,
     [](const Invocation& call, const base::Clock& clock) {
       return snapshot::Export(call.paths[0], call.paths[1], call.copy, clock);
     }},
    {"import", "SOURCE FOLDER", 2,
     R"(Copies the items that are still good into the snapshot folder of a stopped
server. The folder is made if it is missing, and its other tenants stay.

  --tenant NAME  copy only this tenant; may be repeated
  --replace      overwrite tenants that already have items in FOLDER
  --store STORE  the store of a new folder: rocksdb (the default) or file
)",
     ListingKind::kCopied,
     [](const Invocation& call, const base::Clock& clock) {
       return snapshot::Import(call.paths[0], call.paths[1], call.copy, clock);
     }},
}};

constexpr std::string_view kCommonHelp = R"(  --json         print JSON
  --help         print this

SOURCE is the snapshot folder of a stopped server, or an exported file. It is
never changed.

Exit codes: 0 success, 1 failure or damage found, 2 wrong command line.
)";

const Command* FindCommand(std::string_view verb) {
  const auto* found = std::find_if(kCommands.begin(), kCommands.end(),
                                   [&](const Command& command) { return command.verb == verb; });
  return found == kCommands.end() ? nullptr : found;
}

std::string Usage(const Command& command) {
  return absl::StrFormat("Usage: slabctl snapshot %s [OPTIONS] %s\n", command.verb,
                         command.operands);
}

absl::Status SetOption(const std::string& name, const std::string& value, Invocation& call) {
  if (value.empty()) return absl::InvalidArgumentError(name + " needs a value");
  if (name == "--tenant") {
    call.copy.tenants.push_back(value);
    return absl::OkStatus();
  }
  call.copy.store = snapshot::ParseStoreKind(value);
  if (call.copy.store) return absl::OkStatus();
  return absl::InvalidArgumentError("--store is rocksdb or file, not \"" + value + "\"");
}

absl::StatusOr<Invocation> Parse(const Command& command, const std::vector<std::string>& args) {
  const bool copies = command.kind == ListingKind::kCopied;
  Invocation call;
  bool options_ended = false;
  for (size_t i = 1; i < args.size(); ++i) {
    const std::string& arg = args[i];
    const std::string name = arg.substr(0, arg.find('='));
    if (options_ended || !arg.starts_with('-')) {
      call.paths.push_back(arg);
    } else if (arg == "--") {
      options_ended = true;
    } else if (arg == "--json") {
      call.json = true;
    } else if (arg == "--help" || arg == "-h") {
      call.help = true;
    } else if (arg == "--replace" && copies) {
      call.copy.replace = true;
    } else if ((name == "--tenant" && copies) || (name == "--store" && command.verb == "import")) {
      std::string value = arg.substr(std::min(name.size() + 1, arg.size()));
      if (name == arg && i + 1 < args.size()) value = args[++i];
      if (absl::Status set = SetOption(name, value, call); !set.ok()) return set;
    } else {
      return absl::InvalidArgumentError("unknown option " + arg);
    }
  }
  const bool complete = call.paths.size() == command.paths &&
                        std::count(call.paths.begin(), call.paths.end(), "") == 0;
  if (call.help || complete) return call;
  return absl::InvalidArgumentError("expected " + std::string(command.operands));
}

}  // namespace

int RunOfflineSnapshotCommand(const std::vector<std::string>& args, std::ostream& out,
                              std::ostream& err) {
  const Command* command = args.empty() ? nullptr : FindCommand(args[0]);
  if (command == nullptr) {
    for (const Command& each : kCommands) err << Usage(each);
    return kWrongUsage;
  }
  const absl::StatusOr<Invocation> call = Parse(*command, args);
  if (!call.ok()) {
    err << "slabctl: " << server::EscapeControls(std::string(call.status().message())) << '\n'
        << Usage(*command);
    return kWrongUsage;
  }
  if (call->help) {
    out << Usage(*command) << '\n' << command->help << kCommonHelp;
    return kSuccess;
  }
  const absl::StatusOr<snapshot::Listing> listing = command->run(*call, base::SystemClock());
  if (!listing.ok()) {
    const std::string message(listing.status().message());
    if (call->json) out << ErrorAsJson(message);
    err << "slabctl: " << server::EscapeControls(message) << '\n';
    return kFailure;
  }
  out << (call->json ? ListingAsJson : ListingAsText)(*listing, command->kind);
  for (const std::string& line : listing->damage) {
    err << "slabctl: damaged " << server::EscapeControls(line) << '\n';
  }
  return listing->damage.empty() ? kSuccess : kFailure;
}

}  // namespace slabcached::ctl
