#include "server/protocol/reports/tuning_commands.h"

#include <cmath>
#include <optional>
#include <string>

#include "absl/strings/str_format.h"
#include "server/protocol/reports/dumps.h"
#include "server/protocol/wire/format.h"
#include "server/protocol/wire/messages.h"
#include "server/protocol/wire/scan.h"

namespace slabcached::protocol {
namespace {

using cache::Tuning;

template <typename Value>
std::string_view Tune(Client& client, Value Tuning::*setting, Value value) {
  Tuning tuning = client.home().cache->tuning();
  tuning.*setting = value;
  client.home().cache->SetTuning(tuning);
  return kOk;
}

bool ParseFraction(std::string_view word, double& number) {
  return ParseNumber(word, number) && std::isfinite(number);
}

void NoteFraction(Client& client, const std::string& name, double number) {
  client.account().Note(name, absl::StrFormat("%.2f", number));
}

std::string_view Reassign(Client& client, std::string_view from_word, std::string_view to_word) {
  constexpr std::string_view kBadClass = "BADCLASS invalid src or dst class id";
  constexpr std::string_view kSame = "SAME src and dst class are identical";
  constexpr int kAnyClass = -1;
  constexpr int kLastClass = cache::kClassIds - 1;
  int from = 0;
  int to = 0;
  if (!ParseNumber(from_word, from) || !ParseNumber(to_word, to)) return kBadFormat;
  if (from == to) return kSame;
  if (from < kAnyClass || from > kLastClass || to < 0 || to > kLastClass) return kBadClass;
  const std::optional<cache::ClassId> source =
      from == kAnyClass ? std::nullopt : std::optional<cache::ClassId>(from);
  switch (client.home().cache->ReassignPage(client.caller(), source, to)) {
    case cache::ReassignOutcome::kOk:
      return kOk;
    case cache::ReassignOutcome::kBadClass:
      return kBadClass;
    case cache::ReassignOutcome::kSameClass:
      return kSame;
    case cache::ReassignOutcome::kNoSpare:
      return "NOSPARE source class has no spare pages";
    case cache::ReassignOutcome::kBusy:
      break;
  }
  return "BUSY currently processing reassign request";
}

std::string_view Automove(Client& client, Arguments arguments) {
  if (arguments[0] == "ratio") {
    double ratio = 0;
    if (arguments.size() < 2 || !ParseFraction(arguments[1], ratio)) return kError;
    NoteFraction(client, "slab_automove_ratio", ratio);
    return kOk;
  }
  uint32_t level = 0;
  if (!ParseNumber(arguments[0], level)) return kBadFormat;
  return level > 2 ? kError : Tune(client, &Tuning::automove, level != 0);
}

std::string_view TuneSegments(Client& client, Arguments arguments) {
  Tuning tuning = client.home().cache->tuning();
  double hot_factor = 0;
  double warm_factor = 0;
  if (!ParseNumber(arguments[0], tuning.hot_percent) ||
      !ParseNumber(arguments[1], tuning.warm_percent) || !ParseFraction(arguments[2], hot_factor) ||
      !ParseFraction(arguments[3], warm_factor)) {
    return kError;
  }
  if (uint64_t{tuning.hot_percent} + tuning.warm_percent > kMaxSegmentsPercent) {
    static_assert(kMaxSegmentsPercent == 100);
    return "ERROR hot and warm pcts must not exceed 100";
  }
  if (hot_factor <= 0 || warm_factor <= 0) {
    return "ERROR hot/warm age factors must be greater than 0";
  }
  client.home().cache->SetTuning(tuning);
  NoteFraction(client, "hot_max_factor", hot_factor);
  NoteFraction(client, "warm_max_factor", warm_factor);
  return kOk;
}

// `all`, `hash`, or ids between commas.
std::optional<ClassSet> ParseClasses(std::string_view list) {
  if (list == "all" || list == "hash") return ClassSet().set();
  ClassSet classes;
  while (!list.empty()) {
    const std::string_view word = list.substr(0, list.find(','));
    list.remove_prefix(std::min(word.size() + 1, list.size()));
    size_t id = 0;
    if (!ParseNumber(word, id) || id == cache::kPoolClass || id >= cache::kClassIds) {
      return std::nullopt;
    }
    classes.set(id);
  }
  return classes;
}

// crawl, metadump and mgdump.
std::string_view Crawl(Client& client, std::string_view action, std::string_view class_list) {
  if (action == "crawl") {
    if (!client.home().cache->tuning().crawler) return "CLIENT_ERROR lru crawler disabled";
  } else if (!client.settings().dump_enabled) {
    return action == "metadump" ? "ERROR metadump not allowed" : "ERROR key dump not allowed";
  }
  const std::optional<ClassSet> classes = ParseClasses(class_list);
  if (!classes) return "BADCLASS invalid class id";
  if (action == "crawl") {
    client.home().cache->RequestCrawl();
  } else {
    client.set_job(action == "metadump" ? NewMetadump(client, *classes)
                                        : NewMgdump(client, *classes));
  }
  return kOk;
}

// sleep and tocrawl. The crawler paces itself, so they are only kept for `stats settings`.
std::string_view NoteCrawlerSetting(Client& client, std::string_view name, std::string_view word) {
  constexpr uint32_t kLongestSleep = 1'000'000;
  uint32_t value = 0;
  if (!ParseNumber(word, value)) return kBadFormat;
  if (name == "sleep" && value > kLongestSleep) {
    return "CLIENT_ERROR sleep must be one second or less";
  }
  client.account().Note(Concat("lru_crawler_", name), Concat(value));
  return kOk;
}

}  // namespace

std::string_view RunSlabs(Client& client, Arguments arguments) {
  if (arguments[0] == "reassign" && arguments.size() == 3) {
    return Reassign(client, arguments[1], arguments[2]);
  }
  if (arguments[0] == "automove" && arguments.size() >= 2) {
    return Automove(client, arguments.subspan(1));
  }
  return kError;
}

std::string_view RunLru(Client& client, Arguments arguments) {
  if (arguments.size() < 2) return kError;
  const std::string_view action = arguments[0];
  const std::string_view value = arguments[1];
  if (action == "tune" && arguments.size() >= 5) return TuneSegments(client, arguments.subspan(1));
  if (action == "mode" && (value == "flat" || value == "segmented")) {
    return Tune(client, &Tuning::segmented, value == "segmented");
  }
  if (int32_t ttl = 0; action == "temp_ttl" && ParseNumber(value, ttl)) {
    return Tune<uint32_t>(client, &Tuning::temporary_ttl, std::max(ttl, 0));
  }
  return kError;
}

std::string_view RunLruCrawler(Client& client, Arguments arguments) {
  const std::string_view action = arguments[0];
  if (arguments.size() == 1 && (action == "enable" || action == "disable")) {
    return Tune(client, &Tuning::crawler, action == "enable");
  }
  if (arguments.size() != 2) return kError;
  if (action == "crawl" || action == "metadump" || action == "mgdump") {
    return Crawl(client, action, arguments[1]);
  }
  if (action == "sleep" || action == "tocrawl") {
    return NoteCrawlerSetting(client, action, arguments[1]);
  }
  return kError;
}

}  // namespace slabcached::protocol
