#include "server/config/flags.h"

#include <getopt.h>

#include <algorithm>
#include <cstdlib>

#include "absl/strings/str_format.h"
#include "server/config/address.h"
#include "server/config/extended_options.h"
#include "server/config/listen_flags.h"
#include "server/config/text_file.h"
#include "server/config/units.h"

namespace slabcached::config {
namespace {

// Flags without a letter.
enum : int { kConfig = 256, kCheckConfig, kSnapshotDir, kAdmin, kAdminTokenFile, kIo, kWarmFrom };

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
    {kWarmFrom, "warm-from", "HOST:PORT", "copy a running memcached or slabcached", "warm_from"},
    {kAdmin, "admin", "HOST:PORT", "serve the dashboard, metrics and API", "admin.listen"},
    {kAdminTokenFile, "admin-token-file", "FILE", "the token that the API asks for",
     "admin.token_file"},
    {kIo, "io", "NAME", "auto (default), epoll or uring", "io"},
    {'p', "port", "PORT", "TCP port of the shared listener (11211; 0 is off, -1 any)"},
    {'l', "listen", "HOST[:PORT]", "its addresses; repeat, or use commas"},
    {'U', "udp-port", "PORT", "its UDP port (0: off)"},
    {'s', "unix-socket", "FILE", "a Unix socket instead of -p and -l"},
    {'a', "unix-mask", "MODE", "permissions of Unix sockets, in octal (700)", "unix_mask"},
    {'m', "memory-limit", "MB", "memory for items, or a size such as 4g (64)"},
    {'e', "memory-file", "FILE", "stay warm across clean restarts, in FILE.snapshots"},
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
    {'R', "max-reqs-per-event", "N", "commands in a connection's turn (512)", "requests_per_turn"},
    {'v', "verbose", nullptr, "log more; -vv also logs clients' commands"},
    {'N', "napi-ids", "N", "accepted, without effect"},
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

// memcached reads a number as far as it goes, so "-m 256 -I 5m" as one argument sets -m alone.
// Any other value is returned whole.
std::string_view LeadingNumber(const Flag& flag, std::string_view value) {
  constexpr std::string_view kNumeric = "pUamtcbfnIRN";
  if (!HasLetter(flag) || kNumeric.find(static_cast<char>(flag.code)) == kNumeric.npos)
    return value;
  if (flag.code == 'm' || flag.code == 'I' || flag.code == 'n') {
    for (const std::string_view size : {value, value.substr(0, value.find_first_of(" \t\n"))}) {
      if (ParseSize(size).ok()) return size;
    }
  }
  const char* digits = flag.code == 'f' ? "0123456789." : "0123456789";
  const size_t sign = value.starts_with('-') ? 1 : 0;
  const size_t end = value.find_first_not_of(digits, sign);
  return end == sign ? value : value.substr(0, end);
}

// Gathers flags one by one; some mean something only together.
class Parser {
 public:
  Parser(const std::string& folder, ProgramName name) {
    line_.folder = folder;
    line_.name = name;
  }

  void Ignore(std::string_view text, const std::string& where) {
    line_.warnings.push_back(
        absl::StrFormat("\"%s\" %s is ignored, as in memcached", text.substr(0, 100), where));
  }

  absl::Status Take(const Flag& flag, std::string_view value) {
    if (line_.name == ProgramName::kMemcached) {
      // A template's empty variable.
      if (value.empty() && (flag.code == 'u' || flag.code == 'o' || flag.code == 'P'))
        return absl::OkStatus();
      if (value.empty() && (flag.code == 'p' || flag.code == 'U')) value = "0";
      const std::string_view used = LeadingNumber(flag, value);
      if (used != value)
        Ignore(Trim(value.substr(used.size())), "after the number of " + NameOf(flag));
      value = used;
    }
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
    if (line_.settings.contains("sasl")) {
      // Where memcached's SASL looks for its users.
      TakeEnvironment("MEMCACHED_SASL_PWDB", "sasl_password_file");
      line_.SetDefault("cyrus_sasl", "true", "-S");
    }
    TakeEnvironment("MEMCACHED_PORT_FILENAME", "port_file");
    if (!memory_file_.empty()) TakeMemoryFile(memory_file_);
    absl::Status status = CheckExtendedOptions(line_);
    status.Update(listen_.ApplyTo(line_));
    if (!status.ok()) return status;
    return line_;
  }

  bool only_prints() const { return line_.action >= CommandLine::Action::kHelp; }
  const CommandLine& line() const { return line_; }

 private:
  absl::Status TakeSpecial(int code, std::string_view value) {
    switch (code) {
      case 'p':
        return TakePort(value, listen_.port.emplace());
      case 'm':
        return TakeMemory(value);
      case 'N':
        return TakeInert("num_napi_ids", value);
      case 'U':
        return TakePort(value, listen_.udp_port);
      case 'e':
        memory_file_ = value;
        break;
      case 'l':
        for (std::string& host : SplitList(value, ",;")) listen_.hosts.push_back(std::move(host));
        break;
      case 's':
        listen_.socket = value;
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

  static absl::Status TakePort(std::string_view value, int& port) {
    if (value == "-1") {
      port = -1;
      return absl::OkStatus();
    }
    const absl::StatusOr<uint64_t> number = ParseInteger(value, 0, 65535);
    if (number.ok()) port = static_cast<int>(*number);
    return number.status();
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

  // memcached keeps its cache in this file. Like that, the snapshot is written at a clean stop,
  // serves however long the server was down, and is void after a crash.
  void TakeMemoryFile(std::string_view path) {
    line_.settings.try_emplace("snapshot.path",
                               Setting{{std::string(path) + ".snapshots"}, "-e", line_.folder});
    line_.inert["memory_file"] = path;
    line_.SetDefault("snapshot.max_age", "off", "-e");
    line_.SetDefault("snapshot.after_crash", "discard", "-e");
  }

  void TakeEnvironment(const char* variable, const std::string& key) {
    const char* value = std::getenv(variable);
    if (value != nullptr && *value != '\0') line_.Set(key, value, variable);
  }

  CommandLine line_;
  ListenFlags listen_;
  std::string memory_file_;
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

ProgramName ProgramNameOf(std::string_view path) {
  return path.substr(path.rfind('/') + 1) == "memcached" ? ProgramName::kMemcached
                                                         : ProgramName::kOwn;
}

std::string CommandLine::DefaultHost() const {
  return std::string(name == ProgramName::kMemcached ? "*" : kLoopback);
}

absl::StatusOr<CommandLine> ParseCommandLine(std::vector<std::string> arguments,
                                             const std::string& folder, ProgramName name) {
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
  Parser parser(folder, name);
  optind = 0;
  bool flags_ended = false;
  while (!parser.only_prints()) {
    int code = flags_ended ? -1
                           : getopt_long(count, words.data(), tables.letters.c_str(),
                                         tables.names.data(), {});
    if (code == -1 && optind >= count) return parser.Finish();
    if (code == -1) {  // Something follows `--`.
      flags_ended = true;
      code = 1;
      optarg = words[optind++];
    }
    if (code == 1 && *optarg == '\0') continue;  // A start script's empty "$OPTIONS".
    if (code == 1 && name == ProgramName::kMemcached) {
      parser.Ignore(optarg, "is no flag, and");
      continue;
    }
    const Flag* flag = FindFlag(code);
    if (flag == nullptr) return Refusal(code, words[optind - 1]);
    absl::Status status = parser.Take(*flag, Trim(flag->argument != nullptr ? optarg : ""));
    if (!status.ok()) return status;
  }
  return parser.line();
}

std::string Usage(ProgramName name) {
  const bool own = name == ProgramName::kOwn;
  std::string text = absl::StrFormat(
      "Usage: %s [FLAG]...\n"
      "A memcached-compatible cache for many tenants. A flag beats the config file.\n"
      "Without -l it listens on %s.\n\n",
      own ? "slabcached" : "memcached", own ? kLoopback : "every interface");
  for (const Flag& flag : kFlags) {
    std::string form = HasLetter(flag) ? NameOf(flag) + ", " : "    ";
    absl::StrAppendFormat(&form, "--%s", flag.name);
    if (flag.argument != nullptr) absl::StrAppendFormat(&form, "=%s", flag.argument);
    absl::StrAppendFormat(&text, "%-28s %s\n", form, flag.help);
  }
  return text + "\n" + ExtendedOptionsUsage();
}

}  // namespace slabcached::config
