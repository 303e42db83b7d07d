#include "bench/replay/command_line.h"

#include <algorithm>
#include <iterator>
#include <optional>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"

namespace slabcached::bench::replay {
namespace {

constexpr std::string_view kUsage = R"(Usage: replay [OPTION]... [WORKLOAD.toml | TRACE | -]...

Replays traces and synthetic tenants in process, or against servers on loopback.
A TRACE has a key on each line, or is Twitter's CSV; it may be xz. Each is one tenant.

What to replay
  --cluster NAME,...      add synthetic tenants from rows of the --clusters file
  --clusters FILE         a CSV of cluster statistics
  --set [TENANT.]KEY=VALUE
                          set a tenant's key, or every tenant's: value_size=4kB,
                          shop.limit=16MiB, hot_percent=20 (see docs/replay.md)
  --only TENANT           send only this tenant's requests
  --requests N            stop after N (default: the traces' length, or 3M)
  --duration TIME         stop after this long on the cache's clock
  --rate N                requests a second (default: 100k by the fake clock in process;
                          as fast as possible against servers, which 0 also asks for)
  --seed N                for synthetic keys and sizes (default: 1)

Where
  --memory SIZE           in process (default: 64MiB)
  --page-size SIZE        in process (default: as the server chooses)
  --lru                   a model of one plain LRU instead, for all tenants
  --server [TENANT=]PORT,...
                          servers instead: one for all tenants, or one each. This overwrites
                          and evicts their items. 127.0.0.1:PORT and [::1]:PORT also work

Output
  --count-last PART       count only the end of the run, such as 33%
  --plot FILE.svg         plot hit ratio and memory over time
  --json                  print JSON instead of tables
  --quiet                 show no progress
  --help
)";

// Flags that set the workload's key of the same name.
constexpr const char* kWorkloadFlags[] = {"--clusters",  "--count-last", "--duration", "--memory",
                                          "--page-size", "--rate",       "--requests", "--seed"};
constexpr const char* kOtherFlags[] = {"--cluster", "--only", "--plot", "--server", "--set"};

template <typename List>
bool Among(const List& list, const std::string& flag) {
  return std::find(std::begin(list), std::end(list), flag) != std::end(list);
}

// A file's name, up to its first dot, in characters that a tenant's name may have.
std::string NameFromPath(const std::string& path) {
  if (path == "-") return "stdin";
  std::string name = path.substr(path.rfind('/') + 1);
  name = name.substr(0, std::min<size_t>(name.find('.'), 40));
  std::replace_if(
      name.begin(), name.end(), [](char c) { return !absl::ascii_isalnum(c) && c != '_'; }, '-');
  name.erase(0, name.find_first_not_of("-_"));
  return name.empty() ? "trace" : name;
}

class Parser {
 public:
  absl::StatusOr<CommandLine> Parse(const std::vector<std::string>& arguments) && {
    for (size_t i = 0; i < arguments.size(); ++i) {
      const std::string& argument = arguments[i];
      absl::Status status;
      if (argument == "-" || !argument.starts_with('-')) {
        status = AddInput(argument);
      } else if (!SetSwitch(argument)) {
        const size_t equals = argument.find('=');
        std::optional<std::string> value;
        if (equals != std::string::npos) {
          value = argument.substr(equals + 1);
        } else if (i + 1 < arguments.size()) {
          value = arguments[++i];
        }
        status = SetOption(argument.substr(0, equals), value);
      }
      if (!status.ok()) return status;
    }
    // A flag beats a file, wherever it stands.
    Settings& settings = result_.draft.settings;
    settings.insert(settings.end(), from_flags_.begin(), from_flags_.end());
    return std::move(result_);
  }

 private:
  absl::Status AddInput(const std::string& path) {
    const std::string name = NameFromPath(path);
    AddToTitle(name);
    if (absl::EndsWithIgnoreCase(path, ".toml")) return ReadWorkloadFile(path, result_.draft);
    AddTenant(name, {"trace", path, "the command line"});
    return absl::OkStatus();
  }

  void AddToTitle(const std::string& name) {
    absl::StrAppend(&result_.title, result_.title.empty() ? "" : ", ", name);
  }

  // A name that is taken gets a number.
  void AddTenant(const std::string& stem, const Setting& source) {
    std::vector<TenantDraft>& tenants = result_.draft.tenants;
    std::string name = stem;
    const auto has_name = [&](const TenantDraft& tenant) { return tenant.name == name; };
    for (int n = 2; std::any_of(tenants.begin(), tenants.end(), has_name); ++n) {
      name = absl::StrCat(stem, "-", n);
    }
    tenants.push_back({name, {source}});
  }

  bool SetSwitch(const std::string& flag) {
    bool* const field = flag == "--json"                   ? &result_.json
                        : flag == "--lru"                  ? &result_.lru
                        : flag == "--quiet"                ? &result_.quiet
                        : flag == "--help" || flag == "-h" ? &result_.help
                                                           : nullptr;
    if (field != nullptr) *field = true;
    return field != nullptr;
  }

  absl::Status SetOption(const std::string& flag, const std::optional<std::string>& value) {
    if (!Among(kWorkloadFlags, flag) && !Among(kOtherFlags, flag)) {
      return absl::InvalidArgumentError("unknown option " + flag + "; see --help");
    }
    if (!value || value->empty()) return absl::InvalidArgumentError(flag + " needs a value");
    const std::vector<std::string> list = absl::StrSplit(*value, ',');
    if (flag == "--set") return AddOverride(*value);
    if (flag == "--only") {
      result_.only = *value;
    } else if (flag == "--plot") {
      result_.plot = *value;
    } else if (flag == "--server") {
      result_.servers.insert(result_.servers.end(), list.begin(), list.end());
    } else if (flag == "--cluster") {
      for (const std::string& name : list) AddTenant(name, {"cluster", name, flag});
      AddToTitle(*value);
    } else {
      from_flags_.push_back({absl::StrReplaceAll(flag.substr(2), {{"-", "_"}}), *value, flag});
    }
    return absl::OkStatus();
  }

  absl::Status AddOverride(const std::string& text) {
    const size_t equals = text.find('=');
    if (equals == std::string::npos) {
      return absl::InvalidArgumentError("--set " + text + ": expected KEY=VALUE");
    }
    result_.draft.overrides.push_back({text.substr(0, equals), text.substr(equals + 1), "--set"});
    return absl::OkStatus();
  }

  CommandLine result_;
  Settings from_flags_;
};

}  // namespace

std::string_view Usage() { return kUsage; }

absl::StatusOr<CommandLine> ParseCommandLine(const std::vector<std::string>& arguments) {
  return Parser().Parse(arguments);
}

}  // namespace slabcached::bench::replay
