#include "server/ctl/snapshot_commands.h"

#include <algorithm>
#include <array>
#include <ostream>

#include "absl/status/statusor.h"
#include "absl/strings/str_format.h"
#include "base/clock.h"
#include "server/config/tenant_name.h"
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
  snapshot::StoreOptions source_options;
  bool json = false;
  bool help = false;
};

struct Command {
  std::string_view verb;
  std::string_view operands;
  size_t paths;
  std::string_view help;
  ListingKind kind;
  absl::StatusOr<snapshot::Listing> (*run)(const Invocation&, const snapshot::OfflineTools&);
};

constexpr std::array<Command, 4> kCommands = {{
    {"inspect", "SOURCE", 1, R"(Lists a snapshot's tenants, from its manifest and journal.

)",
     ListingKind::kInspected,
     [](const Invocation& call, const snapshot::OfflineTools& tools) {
       return tools.Inspect(call.paths[0]);
     }},
    {"verify", "SOURCE", 1, R"(Reads all of a snapshot, and counts the items that are still good.

)",
     ListingKind::kVerified,
     [](const Invocation& call, const snapshot::OfflineTools& tools) {
       return tools.Verify(call.paths[0]);
     }},
    {"export", "SOURCE FILE", 2, R"(Copies the items that are still good into one portable file.

  --tenant NAME  copy only this tenant; may be repeated
  --replace      overwrite FILE if it is a snapshot file
)",
     ListingKind::kCopied,
     [](const Invocation& call, const snapshot::OfflineTools& tools) {
       return tools.Export(call.paths[0], call.paths[1], call.copy);
     }},
    {"import", "SOURCE FOLDER", 2,
     R"(Copies the items that are still good into the snapshot folder of a stopped
server. The folder is made if it is missing, and its other tenants stay.

  --tenant NAME  copy only this tenant; may be repeated
  --replace      overwrite tenants that already have items in FOLDER
  --rename OLD=NEW
                 give the tenant OLD the name NEW; may be repeated
  --store STORE  the store of FOLDER, if it is new or needs options
  --store-option KEY=VALUE
                 an option of that store, as in [snapshot]; may be repeated
)",
     ListingKind::kCopied,
     [](const Invocation& call, const snapshot::OfflineTools& tools) {
       return tools.Import(call.paths[0], call.paths[1], call.copy);
     }},
}};

constexpr std::string_view kCommonHelp = R"(  --source-option KEY=VALUE
                 an option of SOURCE's store, as in [snapshot]; may be repeated
  --json         print JSON
  --help         print this

SOURCE is the snapshot folder of a stopped server, or an exported file. It is
never changed.

Exit codes: 0 success, 1 failure or damage found, 2 wrong command line.
)";

// "a, b or c"
std::string StoreNames(const snapshot::StoreRegistry& stores) {
  std::string names;
  for (const snapshot::StoreType& type : stores.types()) {
    if (!names.empty()) names += &type == &stores.types().back() ? " or " : ", ";
    names += type.name;
  }
  return names;
}

const Command* FindCommand(std::string_view verb) {
  const auto* found = std::find_if(kCommands.begin(), kCommands.end(),
                                   [&](const Command& command) { return command.verb == verb; });
  return found == kCommands.end() ? nullptr : found;
}

std::string Usage(const Command& command) {
  return absl::StrFormat("Usage: slabctl snapshot %s [OPTIONS] %s\n", command.verb,
                         command.operands);
}

bool TakesValue(const Command& command, const std::string& name) {
  if (name == "--tenant") return command.kind == ListingKind::kCopied;
  if (name == "--store" || name == "--store-option" || name == "--rename")
    return command.verb == "import";
  return name == "--source-option";
}

absl::Status AddRename(const std::string& from, const std::string& to, Invocation& call) {
  if (const absl::Status valid = config::CheckTenantName(to); !valid.ok()) {
    return absl::InvalidArgumentError("--rename: " + std::string(valid.message()));
  }
  if (call.copy.renames.emplace(from, to).second) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrFormat("--rename has \"%s\" twice", from));
}

absl::Status SetOption(const std::string& name, const std::string& value,
                       const snapshot::StoreRegistry& stores, Invocation& call) {
  if (value.empty()) return absl::InvalidArgumentError(name + " needs a value");
  if (name == "--tenant") {
    call.copy.tenants.push_back(value);
    return absl::OkStatus();
  }
  if (name == "--store") {
    call.copy.store_name = value;
    if (stores.Find(value).ok()) return absl::OkStatus();
    return absl::InvalidArgumentError(
        absl::StrFormat("--store is %s, not \"%s\"", StoreNames(stores), value));
  }
  const size_t equals = value.find('=');
  if (equals == 0 || equals == std::string::npos || equals + 1 == value.size()) {
    return absl::InvalidArgumentError(name + " takes " +
                                      (name == "--rename" ? "OLD=NEW" : "KEY=VALUE"));
  }
  if (name == "--rename") return AddRename(value.substr(0, equals), value.substr(equals + 1), call);
  auto& options = name == "--store-option" ? call.copy.store_options : call.source_options;
  options[value.substr(0, equals)] = value.substr(equals + 1);
  return absl::OkStatus();
}

absl::StatusOr<Invocation> Parse(const Command& command, const std::vector<std::string>& args,
                                 const snapshot::StoreRegistry& stores) {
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
    } else if (arg == "--replace" && command.kind == ListingKind::kCopied) {
      call.copy.replace = true;
    } else if (TakesValue(command, name)) {
      std::string value = arg.substr(std::min(name.size() + 1, arg.size()));
      if (name == arg && i + 1 < args.size()) value = args[++i];
      if (absl::Status set = SetOption(name, value, stores, call); !set.ok()) return set;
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

int RunOfflineSnapshotCommand(const std::vector<std::string>& args,
                              const snapshot::StoreRegistry& stores, std::ostream& out,
                              std::ostream& err) {
  const Command* command = args.empty() ? nullptr : FindCommand(args[0]);
  if (command == nullptr) {
    for (const Command& each : kCommands) err << Usage(each);
    return kWrongUsage;
  }
  const absl::StatusOr<Invocation> call = Parse(*command, args, stores);
  if (!call.ok()) {
    err << "slabctl: " << server::EscapeControls(std::string(call.status().message())) << '\n'
        << Usage(*command);
    return kWrongUsage;
  }
  if (call->help) {
    out << Usage(*command) << '\n'
        << command->help << kCommonHelp << "\nA store is " << StoreNames(stores)
        << ". The default is " << stores.Default().name << ".\n";
    return kSuccess;
  }
  const base::SystemClock clock;
  const absl::StatusOr<snapshot::Listing> listing =
      command->run(*call, snapshot::OfflineTools(stores, call->source_options, clock));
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
