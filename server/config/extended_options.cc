#include "server/config/extended_options.h"

#include <algorithm>
#include <bit>
#include <span>
#include <utility>

#include "absl/strings/str_format.h"
#include "absl/strings/str_split.h"
#include "server/config/address.h"
#include "server/config/units.h"

namespace slabcached::config {
namespace {

// From an option's value to its setting's.
using Converted = absl::StatusOr<std::string>;
using Converter = Converted (*)(std::string_view);

Converted AsGiven(std::string_view text) { return std::string(text); }

template <uint64_t kMin = 0, uint64_t kMax = UINT32_MAX>
Converted Whole(std::string_view text) {
  const absl::StatusOr<uint64_t> number = ParseInteger(text, kMin, kMax);
  if (!number.ok()) return number.status();
  return std::to_string(*number);
}

template <int kMax = 1'000'000>
Converted Positive(std::string_view text) {
  const double number = ParseNumber(text).value_or(0);
  if (number > 0 && number <= kMax) return std::string(text);
  return absl::InvalidArgumentError(absl::StrFormat("must be above 0 and at most %d", kMax));
}

template <uint64_t kUnit>
Converted SizeIn(std::string_view text) {
  const absl::StatusOr<uint64_t> bytes = ParseSize(text, kUnit);
  if (!bytes.ok()) return bytes.status();
  return FormatSize(*bytes);
}

// memcached takes any number for these, so they are brought within the flash's range.
template <uint64_t kUnit, uint64_t kLeast>
Converted UpToAGiB(std::string_view text) {
  const absl::StatusOr<uint64_t> bytes = ParseSize(text, kUnit);
  if (!bytes.ok()) return bytes.status();
  return std::to_string(std::clamp(*bytes, kLeast, kGiB));
}

// memcached gives these by number; the words are the config file's, which checks them.
Converted Numbered(std::string_view text, uint64_t first, std::span<const char* const> words) {
  const absl::StatusOr<uint64_t> number = ParseInteger(text, first, first + words.size() - 1);
  if (number.ok()) return words[*number - first];
  if (text.find_first_not_of("-0123456789") == std::string_view::npos) return number.status();
  const std::string word = Fold(text);
  return word.starts_with("tlsv") ? word.substr(4) : word;
}

Converted KeyFormat(std::string_view text) { return Numbered(text, 1, {{"pem", "der"}}); }
Converted VerifyMode(std::string_view text) {
  return Numbered(text, 0, {{"none", "request", "require", "once"}});
}
Converted TlsVersion(std::string_view text) {
  return Numbered(text, 0, {{"1.0", "1.1", "1.2", "1.3"}});
}
Converted Automove(std::string_view text) { return Numbered(text, 0, {{"off", "on", "on"}}); }

Converted LargestChunk(std::string_view text) {
  const uint64_t bytes = ParseSize(text, kKiB).value_or(0);
  if (bytes < kKiB || bytes > kMiB || !std::has_single_bit(bytes)) {
    return absl::InvalidArgumentError("must be kilobytes: a power of two from 1 to 1024");
  }
  return FormatSize(std::min(bytes, 512 * kKiB));
}

Converted HashAlgorithm(std::string_view text) {
  if (text == "jenkins" || text == "murmur3" || text == "xxh3") return "xxh3";
  return absl::InvalidArgumentError("must be jenkins, murmur3 or xxh3");
}

Converted SlabSizes(std::string_view text) {
  const std::string list(text);
  uint64_t last = 0;
  for (const absl::string_view size : absl::StrSplit(list, '-')) {
    const absl::StatusOr<uint64_t> next = ParseInteger(std::string(size), last + 1, 512 * kKiB);
    if (!next.ok()) return next.status();
    last = *next;
  }
  return list;
}

struct Option {
  const char* name;
  const char* key;
  // Null for a switch, which `no_` before its name turns off.
  Converter convert = nullptr;
  const char* argument = "";
  const char* help = "";
};

constexpr Option kOptions[] = {
    {"learn_classes", "learn_classes", nullptr, "", "fit slab classes to the sizes seen (on)"},
    {"compression", "compression", AsGiven, "=auto|off", "pack cold values when memory is short"},
    {"lru_maintainer", "segmented_lru", nullptr, "", "the segmented LRU (on)"},
    {"lru_crawler", "crawler", nullptr, "", "free expired items in the background (on)"},
    {"slab_reassign", "automove", nullptr, "", "move pages between a tenant's classes (on)"},
    {"slab_automove", "automove", Automove, "=0|1|2", "the same; 0 is off"},
    {"hot_lru_pct", "hot_lru_percent", Whole<1, 79>, "=N", "HOT's share of a class"},
    {"warm_lru_pct", "warm_lru_percent", Whole<1, 79>, "=N", "WARM's share of a class"},
    {"temporary_ttl", "temporary_ttl", AsGiven, "=SECONDS", "shorter TTLs enter TEMP"},
    {"hashpower", "hash_power", AsGiven, "=N", "each hash table has at least 2^N buckets"},
    {"slab_chunk_max", "largest_chunk", LargestChunk, "=KB", "larger items are chained"},
    {"idle_timeout", "idle_timeout", AsGiven, "=SECONDS", "close idle connections (0: never)"},
    {"read_buf_mem_limit", "buffer_budget", SizeIn<kMiB>, "=MB", "for all connections' buffers"},
    {"watcher_logbuf_size", "watcher_buffer", SizeIn<kKiB>, "=KB", "for each watcher"},
    {"ext_item_size", "flash.min_value_size", UpToAGiB<1, 0>, "=BYTES",
     "smaller values are not put on flash"},
    {"ext_page_size", "flash.segment_size", UpToAGiB<kMiB, kMiB>, "=MB", "of the flash's segments"},
    {"ssl_chain_cert", "tls.chain_cert", AsGiven, "=FILE", "the certificate chain, in PEM"},
    {"ssl_key", "tls.key", AsGiven, "=FILE", "the key, unless it is in the chain's file"},
    {"ssl_keyformat", "tls.key_format", KeyFormat, "=1|2", "PEM (default) or DER"},
    {"ssl_ca_cert", "tls.ca_cert", AsGiven, "=FILE", "who may sign clients' certificates"},
    {"ssl_verify_mode", "tls.verify", VerifyMode, "=0..3",
     "none (default), request, require, once"},
    {"ssl_ciphers", "tls.ciphers", AsGiven, "=LIST", "OpenSSL's cipher list"},
    {"ssl_min_version", "tls.min_version", TlsVersion, "=0..3", "the N of TLS 1.N (2)"},
    {"ssl_session_cache", "tls.session_cache", nullptr, "", "let clients resume sessions (off)"},
    {"ssl_kernel_tls", "tls.kernel_tls", nullptr, "", "let the kernel encrypt (off)"},
};

// These are checked and change nothing. A key is the name under which `stats settings` repeats one.
constexpr Option kInertOptions[] = {
    {"modern", nullptr},
    {"maxconns_fast", nullptr},
    {"hashexpand", nullptr},
    {"track_sizes", "track_sizes"},
    {"chunked_items", nullptr},
    {"inline_ascii_resp", nullptr},
    {"drop_privileges", nullptr},
    {"relaxed_privileges", nullptr},
    {"hash_algorithm", nullptr, HashAlgorithm},
    {"tail_repair_time", "tail_repair_time", Whole<10>},
    {"lru_crawler_sleep", "lru_crawler_sleep", Whole<0, 1'000'000>},
    {"lru_crawler_tocrawl", "lru_crawler_tocrawl", Whole<>},
    {"hot_max_factor", "hot_max_factor", Positive<>},
    {"warm_max_factor", "warm_max_factor", Positive<>},
    {"slab_automove_ratio", "slab_automove_ratio", Positive<1>},
    {"slab_automove_freeratio", nullptr, Positive<1>},
    {"slab_automove_window", "slab_automove_window", Whole<3>},
    {"slab_sizes", nullptr, SlabSizes},
    {"worker_logbuf_size", nullptr, Whole<1>},
    {"resp_obj_mem_limit", nullptr, Whole<>},
    {"sock_cookie_id", nullptr, Whole<>},
    {"ssl_wbuf_size", nullptr, Whole<>},
    // Tuning for extstore, which the flash does for itself.
    {"ext_drop_unread", nullptr},
    {"ext_wbuf_size", nullptr, Whole<>},
    {"ext_threads", nullptr, Whole<>},
    {"ext_io_depth", nullptr, Whole<>},
    {"ext_item_age", nullptr, Whole<>},
    {"ext_low_ttl", nullptr, Whole<>},
    {"ext_recache_rate", nullptr, Whole<>},
    {"ext_compact_under", nullptr, Whole<>},
    {"ext_drop_under", nullptr, Whole<>},
    {"ext_max_sleep", nullptr, Whole<>},
    {"ext_max_frag", nullptr, Positive<1>},
};

const Option* Find(std::span<const Option> options, std::string_view name) {
  const auto found = std::find_if(options.begin(), options.end(), [name](const Option& option) {
    return name == option.name ||
           (option.convert == nullptr && name.starts_with("no_") && name.substr(3) == option.name);
  });
  return found == options.end() ? nullptr : &*found;
}

Converted ValueOf(const Option& option, std::string_view name, std::string_view text) {
  if (option.convert == nullptr) {
    const absl::StatusOr<bool> on = text.empty() ? true : ParseBool(text);
    if (!on.ok()) return on.status();
    return *on == (name == option.name) ? "true" : "false";
  }
  if (text.empty()) return absl::InvalidArgumentError("needs a value");
  return option.convert(text);
}

// FILE:SIZE, and perhaps what extstore would keep there. Each adds a file.
absl::Status AddFlashFile(std::string_view text, const std::string& flag, CommandLine& line) {
  const size_t colon = text.find(':');
  if (colon == 0 || colon == std::string_view::npos)
    return absl::InvalidArgumentError("must be FILE:SIZE, as in /mnt/flash/cache:100G");
  const std::string_view rest = text.substr(colon + 1);
  for (const auto& [key, value] : {std::pair{"flash.path", text.substr(0, colon)},
                                   {"flash.size", rest.substr(0, rest.find(':'))}}) {
    line.settings.try_emplace(key, Setting{{}, flag, line.folder})
        .first->second.values.emplace_back(value);
  }
  return absl::OkStatus();
}

absl::Status Apply(std::string_view name, std::string_view text, const std::string& flag,
                   CommandLine& line) {
  if (name == "ext_path") return AddFlashFile(text, flag, line);
  if (name.starts_with("proxy_")) return absl::InvalidArgumentError("the proxy is not supported");
  if (name == "no_modern") {
    for (const char* key : {"segmented_lru", "crawler", "automove"}) line.Set(key, "false", flag);
    return absl::OkStatus();
  }
  if (name == "no_slab_automove") return Apply("slab_automove", "0", flag, line);
  if (name == "slab_automove" && text.empty()) text = "1";
  if (name == "drop_privileges") line.warnings.push_back(flag + ": there is no seccomp filter");

  const Option* active = Find(kOptions, name);
  const Option* option = active != nullptr ? active : Find(kInertOptions, name);
  if (option == nullptr) return absl::InvalidArgumentError("unknown option; -h lists the options");
  const Converted value = ValueOf(*option, name, text);
  if (!value.ok()) return value.status();
  // A buffer size of 0 leaves ours as it is: they are always bounded.
  if (option->key == nullptr || *value == FormatSize(0)) return absl::OkStatus();
  if (active != nullptr) {
    line.Set(option->key, *value, flag);
  } else {
    line.inert[option->key] = *value;
  }
  return absl::OkStatus();
}

std::string_view ValueOr(const CommandLine& line, std::string_view key, std::string_view absent) {
  const auto found = line.settings.find(key);
  return found == line.settings.end() ? absent : found->second.values.front();
}

}  // namespace

absl::Status ReadExtendedOptions(std::string_view list, CommandLine& line) {
  for (const std::string_view option : SplitList(list)) {
    const size_t equals = std::min(option.find('='), option.size());
    const std::string name = Fold(option.substr(0, equals));
    const std::string flag = "-o " + name;
    const absl::Status status =
        Apply(name, Trim(option.substr(std::min(equals + 1, option.size()))), flag, line);
    if (!status.ok()) {
      return absl::InvalidArgumentError(absl::StrFormat("%s: %s", flag, status.message()));
    }
  }
  return absl::OkStatus();
}

absl::Status CheckExtendedOptions(const CommandLine& line) {
  const auto number = [&line](std::string_view key, std::string_view absent) {
    return ParseInteger(ValueOr(line, key, absent), 0, INT32_MAX).value_or(0);
  };
  // A share that is not given counts as memcached's default here, so the same values pass.
  if (number("hot_lru_percent", "20") + number("warm_lru_percent", "40") > 80) {
    return absl::InvalidArgumentError(
        "-o hot_lru_pct and warm_lru_pct (20 and 40 if not given) together cannot be over 80");
  }
  if (line.settings.contains("temporary_ttl") && ValueOr(line, "segmented_lru", "") == "false") {
    return absl::InvalidArgumentError("-o temporary_ttl needs lru_maintainer");
  }
  const auto napi_ids = line.inert.find("num_napi_ids");
  if (napi_ids != line.inert.end() &&
      !ParseInteger(napi_ids->second, 1, number("threads", "4")).ok()) {
    return absl::InvalidArgumentError("-N cannot be more than the number of threads (-t)");
  }
  return absl::OkStatus();
}

std::string ExtendedOptionsUsage() {
  std::string text = "Options of -o:\n";
  for (const Option& option : kOptions) {
    const std::string form = absl::StrFormat("%s%s%s", option.convert == nullptr ? "[no_]" : "",
                                             option.name, option.argument);
    absl::StrAppendFormat(&text, "    %-24s %s\n", form, option.help);
  }
  absl::StrAppendFormat(&text, "    %-24s %s\n", "ext_path=FILE:SIZE",
                        "keep what memory has no room for on flash");
  absl::StrAppendFormat(&text, "    %-24s %s\n", "no_modern",
                        "no_lru_maintainer, no_lru_crawler and no_slab_reassign");
  std::string row = "Accepted, without effect:";
  for (const Option& option : kInertOptions) {
    if (row.size() > 60) text += std::exchange(row, "   ") + "\n";
    absl::StrAppendFormat(&row, " %s", option.name);
  }
  return text + row + "\n";
}

}  // namespace slabcached::config
