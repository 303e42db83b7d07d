#include "server/config/flags.h"

#include <getopt.h>

#include <algorithm>
#include <cstdlib>
#include <optional>

#include "absl/strings/str_format.h"
#include "server/config/address.h"
#include "server/config/extended_options.h"
#include "server/config/text_file.h"
#include "server/config/units.h"

namespace slabcached::config {
namespace {

// Flags without a letter.
enum : int { kConfig = 256, kCheckConfig, kSnapshotDir, kAdmin, kAdminTokenFile, kIo };

struct Flag {
  int code;
  const char* name;
  const char* argument;  // Null for a switch.
  const char* help;
  // The key that it sets, and for a switch the value. Parser::Take knows the flags without one.
  const char* key = nullptr;
  const char* value = nullptr;
};

constexpr Flag kFlags[] = {
    {kConfig, "config", "FILE", "read tenants and settings from a TOML file"},
    {kCheckConfig, "check-config", nullptr, "check the flags and the files, then exit"},
    {kSnapshotDir, "snapshot-dir", "DIR", "stay warm across restarts", "snapshot.path"},
    {kAdmin, "admin", "HOST:PORT", "serve the dashboard, metrics and API", "admin.listen"},
    {kAdminTokenFile, "admin-token-file", "FILE", "the token that the API asks for",
     "admin.token_file"},
    {kIo, "io", "NAME", "auto (default), epoll or uring", "io"},
    {'p', "port", "PORT", "TCP port of the shared listener (11211; 0 is off)"},
    {'l', "listen", "HOST[:PORT]", "its addresses; repeat, or use commas (127.0.0.1)"},
    {'s', "unix-socket", "FILE", "a Unix socket instead of -p and -l"},
    {'a', "unix-mask", "MODE", "permissions of Unix sockets, in octal (700)", "unix_mask"},
    {'m', "memory-limit", "MB", "memory for items, or a size such as 4g (64)"},
    {'M', "disable-evictions", nullptr, "refuse writes when full", "evict", "false"},
    {'t', "threads", "N", "worker threads (4)", "threads"},
    {'c', "conn-limit", "N", "most connections at once (1024)", "max_connections"},
    {'b', "listen-backlog", "N", "length of the accept queue (1024)", "backlog"},
    {'f', "slab-growth-factor", "X", "ratio of one chunk size to the last (1.25)", "growth_factor"},
    {'n', "slab-min-size", "BYTES", "room in the smallest chunk (48)", "min_item_size"},
    {'I', "max-item-size", "SIZE", "largest value, from 1k to 1g (1m)", "max_item_size"},
    {'B', "protocol", "NAME", "auto (default), ascii or binary", "protocol"},
    {'S', "enable-sasl", nullptr, "demand a SASL login", "sasl", "true"},
    {'Y', "auth-file", "FILE", "demand an ASCII login; lines are USER:PASSWORD", "auth_file"},
    {'Z', "enable-ssl", nullptr, "TLS on TCP listeners not marked notls:", "tls.enabled", "true"},
    {'A', "enable-shutdown", nullptr, "allow the shutdown command", "shutdown", "true"},
    {'C', "disable-cas", nullptr, "turn CAS off", "cas", "false"},
    {'F', "disable-flush-all", nullptr, "refuse flush_all", "flush_all", "false"},
    {'X', "disable-dumping", nullptr, "refuse commands that list keys", "dumping", "false"},
    {'W', "disable-watch", nullptr, "refuse watch", "watch", "false"},
    {'D', "detail-delimiter", "CHAR", "count requests by key prefix", "detail_delimiter"},
    {'d', "daemon", nullptr, "go to the background once ready", "daemon", "true"},
    {'P', "pidfile", "FILE", "write the process id here", "pid_file"},
    {'u', "user", "NAME", "when started as root, become this user", "user"},
    {'k', "lock-memory", nullptr, "keep memory out of swap", "lock_memory", "true"},
    {'r', "enable-coredumps", nullptr, "raise the limit on core files", "core_dumps", "true"},
    {'L', "enable-largepages", nullptr, "warn if huge pages are off", "large_pages", "true"},
    {'o', "extended", "OPTIONS", "options from the list below, with commas"},
    {'v', "verbose", nullptr, "log more; -vv also prints the slab classes"},
    {'R', "max-reqs-per-event", "N", "commands in a connection's turn (512)", "requests_per_turn"},
    {'N', "napi-ids", "N", "accepted, without effect"},
    {'U', "udp-port", "PORT", "only 0: there is no UDP"},
    {'e', "memory-file", "FILE", "refused: use --snapshot-dir"},
    {'h', "help", nullptr, "print this"},
    {'V', "version", nullptr, "print the version"},
    {'i', "license", nullptr, "print the libraries in use and their licences"},
};

bool HasLetter(const Flag& flag) { return flag.code < kConfig; }

const Flag* FindFlag(int code) {
  const Flag* flag = std::find_if(std::begin(kFlags), std::end(kFlags),
                                  [code](const Flag& other) { return other.code == code; });
  return flag == std::end(kFlags) ? nullptr : flag;
}

std::string NameOf(const Flag& flag) {
  return HasLetter(flag) ? absl::StrFormat("-%c", flag.code) : absl::StrFormat("--%s", flag.name);
}

absl::Status Blame(const std::string& flag, const absl::Status& status) {
  if (status.ok()) return status;
  return absl::InvalidArgumentError(absl::StrFormat("%s: %s", flag, status.message()));
}

// Helm charts pass "--memory-limit 8192" as one argument. getopt already takes "-m 8192".
void JoinLongFlag(std::string& argument) {
  const size_t gap = argument.find_first_of(" =");
  if (argument.starts_with("--") && gap != std::string::npos) argument[gap] = '=';
}

// Gathers flags one by one; some mean something only together.
class Parser {
 public:
  explicit Parser(const std::string& folder) { line_.folder = folder; }

  absl::Status Take(const Flag& flag, std::string_view value) {
    if (flag.key != nullptr) {
      line_.Set(flag.key, flag.value != nullptr ? flag.value : value, NameOf(flag));
      return absl::OkStatus();
    }
    if (flag.argument != nullptr && value.empty()) {
      return absl::InvalidArgumentError(NameOf(flag) + " needs a value");
    }
    if (flag.code == 'o') return ReadExtendedOptions(value, line_);
    return Blame(NameOf(flag), TakeSpecial(flag.code, value));
  }

  absl::StatusOr<CommandLine> Finish() {
    if (verbosity_ != 0) line_.Set("verbosity", std::to_string(std::min(verbosity_, 3)), "-v");
    // Where memcached's SASL looks for its users.
    const char* users = std::getenv("MEMCACHED_SASL_PWDB");
    if (users != nullptr && line_.settings.contains("sasl")) {
      line_.Set("sasl_password_file", users, "MEMCACHED_SASL_PWDB");
    }
    absl::Status status = CheckExtendedOptions(line_);
    status.Update(SetListeners());
    if (!status.ok()) return status;
    return line_;
  }

  bool only_prints() const { return line_.action >= CommandLine::Action::kHelp; }
  const CommandLine& line() const { return line_; }

 private:
  absl::Status TakeSpecial(int code, std::string_view value) {
    switch (code) {
      case 'p':
        return TakePort(value);
      case 'm':
        return TakeMemory(value);
      case 'N':
        return TakeInert("num_napi_ids", value);
      case 'U':
        if (ParseInteger(value, 0, 0).ok()) break;
        return absl::InvalidArgumentError("UDP is not supported; only -U 0 is accepted");
      case 'e':
        return absl::InvalidArgumentError(
            "a memory file is not supported; --snapshot-dir keeps the cache across restarts");
      case 'l':
        for (std::string& host : SplitList(value)) hosts_.push_back(std::move(host));
        break;
      case 's':
        socket_ = value;
        break;
      case 'v':
        ++verbosity_;
        break;
      case kConfig:
        line_.config_file = ResolvePath(line_.folder, value);
        break;
      case kCheckConfig:
        line_.action = CommandLine::Action::kCheckConfig;
        break;
      case 'V':
        line_.action = CommandLine::Action::kVersion;
        break;
      case 'i':
        line_.action = CommandLine::Action::kLicense;
        break;
      default:
        line_.action = CommandLine::Action::kHelp;
    }
    return absl::OkStatus();
  }

  absl::Status TakePort(std::string_view value) {
    const absl::StatusOr<uint64_t> port = ParseInteger(value, 0, 65535);
    if (port.ok()) port_ = static_cast<uint16_t>(*port);
    return port.status();
  }

  absl::Status TakeMemory(std::string_view value) {
    const absl::StatusOr<uint64_t> bytes = ParseSize(value, kMiB);
    if (bytes.ok()) line_.Set("memory", FormatSize(*bytes), "-m");
    return bytes.status();
  }

  absl::Status TakeInert(const std::string& name, std::string_view value) {
    line_.inert[name] = value;
    return ParseInteger(value, 1, INT32_MAX).status();
  }

  // Together -p, -l and -s make the shared listener, and replace the file's.
  absl::Status SetListeners() {
    if (!socket_.empty()) {
      if (port_.value_or(0) != 0 || !hosts_.empty()) {
        line_.warnings.emplace_back("-s turns -p and -l off; to have both, use -l unix:PATH");
      }
      line_.Set("listen", "unix:" + socket_, "-s");
      return absl::OkStatus();
    }
    if (!port_ && hosts_.empty()) return absl::OkStatus();
    Setting listen{.values = {}, .origin = hosts_.empty() ? "-p" : "-l", .folder = line_.folder};
    if (hosts_.empty()) hosts_.emplace_back(kLoopback);
    for (const std::string& host : hosts_) {
      // Read as if -Z were given, which tells an address that was marked `notls:`.
      const absl::StatusOr<Listener> listener =
          ParseListener(host, port_.value_or(kDefaultPort), line_.folder, true);
      if (!listener.ok()) return Blame("-l", listener.status());
      if (!listener->address.is_unix() && listener->address.port == 0) continue;
      const char* mark = Fold(host).starts_with("tls:") ? "tls:" : listener->tls ? "" : "notls:";
      const std::string text = mark + listener->address.ToString();
      if (std::count(listen.values.begin(), listen.values.end(), text) == 0) {
        listen.values.push_back(text);
      }
    }
    line_.settings["listen"] = std::move(listen);
    return absl::OkStatus();
  }

  CommandLine line_;
  std::optional<uint16_t> port_;
  std::vector<std::string> hosts_;
  std::string socket_;
  int verbosity_ = 0;
};

// kFlags, as getopt_long wants them.
struct GetoptTables {
  GetoptTables() {
    for (const Flag& flag : kFlags) {
      const bool takes_value = flag.argument != nullptr;
      if (HasLetter(flag)) letters += absl::StrFormat("%c%s", flag.code, takes_value ? ":" : "");
      names.push_back({flag.name, takes_value ? required_argument : no_argument, {}, flag.code});
    }
    names.emplace_back();
  }

  // `-` returns other arguments in their place, as code 1. `:` keeps getopt quiet.
  std::string letters = "-:";
  std::vector<option> names;
};

absl::Status Refusal(int code, const char* argument) {
  const Flag* flag = FindFlag(optopt);
  std::string cause;
  if (code == 1) {
    cause = absl::StrFormat("unexpected argument \"%s\" (a config file follows --config)", optarg);
  } else if (flag != nullptr) {
    cause = NameOf(*flag) + (code == ':' ? " needs a value" : " takes no value");
  } else {
    cause = optopt != 0 ? absl::StrFormat("unknown flag -%c", optopt)
                        : absl::StrFormat("unknown or ambiguous flag %s", argument);
  }
  return absl::InvalidArgumentError(cause + "; -h lists the flags");
}

}  // namespace

absl::StatusOr<CommandLine> ParseCommandLine(std::vector<std::string> arguments,
                                             const std::string& folder) {
  arguments.insert(arguments.begin(), "slabcached");
  std::vector<char*> words;
  for (std::string& argument : arguments) {
    argument = std::string(Trim(argument));
    JoinLongFlag(argument);
    words.push_back(argument.data());
  }
  const int count = static_cast<int>(words.size());
  words.push_back(nullptr);

  const GetoptTables tables;
  Parser parser(folder);
  optind = 0;
  while (!parser.only_prints()) {
    int code = getopt_long(count, words.data(), tables.letters.c_str(), tables.names.data(), {});
    if (code == -1 && optind >= count) return parser.Finish();
    if (code == -1) {  // Something follows `--`.
      code = 1;
      optarg = words[optind++];
    }
    if (code == 1 && *optarg == '\0') continue;  // A start script's empty "$OPTIONS".
    const Flag* flag = FindFlag(code);
    if (flag == nullptr) return Refusal(code, words[optind - 1]);
    absl::Status status = parser.Take(*flag, Trim(flag->argument != nullptr ? optarg : ""));
    if (!status.ok()) return status;
  }
  return parser.line();
}

std::string Usage() {
  std::string text =
      "Usage: slabcached [FLAG]...\n"
      "A memcached-compatible cache for many tenants. A flag beats the config file.\n\n";
  for (const Flag& flag : kFlags) {
    std::string form = HasLetter(flag) ? NameOf(flag) + ", " : "    ";
    absl::StrAppendFormat(&form, "--%s", flag.name);
    if (flag.argument != nullptr) absl::StrAppendFormat(&form, "=%s", flag.argument);
    absl::StrAppendFormat(&text, "%-28s %s\n", form, flag.help);
  }
  return text + "\n" + ExtendedOptionsUsage();
}

}  // namespace slabcached::config
