#include "bench/replay/settings.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "bench/replay/batch.h"
#include "server/config/units.h"

namespace slabcached::bench::replay {
namespace {

constexpr double kMostRequests = 1e15;
constexpr double kMostKeys = 1e12;
// Each key that awaits a visit is held in memory.
constexpr double kLongestDelay = 1e8;
constexpr uint64_t kMostMemory = uint64_t{128} << 30;

// Reads a setting's value into whichever field has its key.
class Matcher {
 public:
  explicit Matcher(const Setting& setting) : setting_(setting) {}

  template <typename Field>
  void Number(const char* key, Field& field, double least, double most) {
    if (const auto number = ReadNumber(key, least, most)) field = *number;
  }

  template <typename Field>
  void Count(const char* key, Field& field, double least, double most) {
    const auto number = ReadNumber(key, least, most);
    if (!number) return;
    if (*number != std::floor(*number)) return Fail("expected a whole number");
    field = static_cast<uint64_t>(*number);
  }

  template <typename Field>
  void Size(const char* key, Field& field, uint64_t most) {
    if (!Matches(key)) return;
    const auto size = config::ParseSize(setting_.value);
    if (!size.ok()) return Fail(std::string(size.status().message()));
    if (*size > most) return Fail(absl::StrCat("expected at most ", most, " bytes"));
    field = *size;
  }

  template <typename Field>
  void Seconds(const char* key, Field& field) {
    if (!Matches(key)) return;
    if (const auto seconds = ReadSeconds(setting_.value)) field = *seconds;
  }

  void Switch(const char* key, bool& field) {
    if (Matches(key) && !absl::SimpleAtob(setting_.value, &field)) Fail("expected true or false");
  }

  void Text(const char* key, std::string& field) {
    if (Matches(key)) field = setting_.value;
  }

  void Format(const char* key, TraceFormat& field) {
    if (!Matches(key)) return;
    if (setting_.value != "keys" && setting_.value != "twitter") Fail("expected keys or twitter");
    field = setting_.value == "keys" ? TraceFormat::kKeys : TraceFormat::kTwitter;
  }

  // One duration, or several with their shares: "60s:0.7 1h:0.3".
  void Ttls(const char* key, std::vector<TtlShare>& field) {
    if (!Matches(key)) return;
    if (const auto seconds = config::ParseDuration(setting_.value); seconds.ok()) {
      field = {{WholeSeconds(ReadSeconds(setting_.value).value_or(0))}};
      return;
    }
    field.clear();
    for (const auto part : absl::StrSplit(setting_.value, ' ', absl::SkipEmpty())) {
      const std::pair<std::string, std::string> halves = absl::StrSplit(part, ':');
      TtlShare& ttl = field.emplace_back();
      ttl.seconds = WholeSeconds(ReadSeconds(halves.first).value_or(0));
      if (halves.second.empty()) continue;
      if (!absl::SimpleAtod(halves.second, &ttl.share) || !(ttl.share > 0 && ttl.share <= 100)) {
        Fail("expected durations with shares, such as \"60s:0.7 1h:0.3\"");
      }
    }
    if (field.empty()) Fail("expected a duration");
  }

  absl::Status Finish() const {
    return matched_ ? status_ : BadSetting(setting_, "unknown key here");
  }

 private:
  static uint32_t WholeSeconds(double seconds) {
    return static_cast<uint32_t>(std::min(std::ceil(seconds), 1e8));
  }

  bool Matches(const char* key) {
    if (setting_.key != key) return false;
    matched_ = true;
    return true;
  }

  void Fail(const std::string& cause) { status_.Update(BadSetting(setting_, cause)); }

  // Reads 1500000, 1_500_000, 1.5e6, 1.5M, 1500k and 33%.
  std::optional<double> ReadNumber(const char* key, double least, double most) {
    if (!Matches(key)) return std::nullopt;
    const std::string text = absl::StrReplaceAll(
        setting_.value, {{"_", ""}, {"k", "e3"}, {"K", "e3"}, {"M", "e6"}, {"%", "e-2"}});
    double number = 0;
    if (absl::SimpleAtod(text, &number) && number >= least && number <= most) return number;
    Fail(absl::StrFormat("expected a number from %g to %g", least, most));
    return std::nullopt;
  }

  std::optional<double> ReadSeconds(const std::string& text) {
    const auto duration = config::ParseDuration(text);
    if (duration.ok()) return std::chrono::duration<double>(*duration).count();
    Fail(std::string(duration.status().message()));
    return std::nullopt;
  }

  const Setting& setting_;
  bool matched_ = false;
  absl::Status status_;
};

void MatchTraffic(Matcher& match, Traffic& traffic) {
  match.Number("share", traffic.share, 0, 1e9);
  match.Count("keys", traffic.keys, 1, kMostKeys);
  match.Number("zipf", traffic.zipf, 0, 10);
  match.Count("key_set", traffic.key_set, 0, 1e9);
  match.Count("key_size", traffic.key_size, kShortestSyntheticKey, cache::kMaxKeySize);
  match.Number("one_hit", traffic.one_hit, 0, 1);
  match.Number("scan", traffic.scan, 0, 1);
  match.Count("scan_keys", traffic.scan_keys, 1, kMostKeys);
  match.Number("drift", traffic.drift, 0, 1);
  match.Count("visits", traffic.visits, 0, 1e6);
  match.Count("delay", traffic.delay, 0, kLongestDelay);
  match.Switch("random_delay", traffic.random_delay);
  match.Number("visited", traffic.visited, 0, 1);
  match.Size("value_size", traffic.value_size, kLargestValue);
  match.Size("value_size_max", traffic.value_size_max, kLargestValue);
  match.Number("value_spread", traffic.value_spread, 0, 4);
  match.Ttls("ttl", traffic.ttls);
  match.Number("writes", traffic.writes, 0, 1);
  match.Number("deletes", traffic.deletes, 0, 1);
  match.Number("adds", traffic.adds, 0, 1);
  match.Number("increments", traffic.increments, 0, 1);
  match.Number("touches", traffic.touches, 0, 1);
}

void MatchCache(Matcher& match, cache::CacheOptions& options) {
  match.Number("growth_factor", options.growth_factor, 1, 100);
  match.Size("max_value_size", options.max_value_size, kLargestValue);
  cache::Tuning& tuning = options.tuning;
  match.Switch("segmented", tuning.segmented);
  match.Count("hot_percent", tuning.hot_percent, 0, 100);
  match.Count("warm_percent", tuning.warm_percent, 0, 100);
  match.Seconds("temporary_ttl", tuning.temporary_ttl);
  match.Switch("crawler", tuning.crawler);
  match.Switch("automove", tuning.automove);
  match.Switch("learn_classes", tuning.learn_classes);
  match.Switch("compression", tuning.compression);
}

}  // namespace

absl::Status BadSetting(const Setting& setting, const std::string& cause) {
  return absl::InvalidArgumentError(
      absl::StrCat(setting.origin, ": ", setting.key, " = ", setting.value, ": ", cause));
}

absl::Status Apply(const Setting& setting, Workload& workload) {
  Matcher match(setting);
  match.Size("memory", workload.memory, kMostMemory);
  match.Size("page_size", workload.page_size, kMostMemory);
  match.Count("requests", workload.requests, 1, kMostRequests);
  match.Number("rate", workload.rate, 0, 1e9);
  match.Seconds("duration", workload.max_seconds);
  match.Number("count_last", workload.count_last, 1e-6, 1);
  match.Count("seed", workload.seed, 0, kMostRequests);
  if (workload.rate == 0.0) workload.rate.reset();
  return match.Finish();
}

absl::Status Apply(const Setting& setting, Traffic& traffic) {
  Matcher match(setting);
  match.Number("from", traffic.from, 0, 1);
  MatchTraffic(match, traffic);
  return match.Finish();
}

absl::Status Apply(const Setting& setting, TenantSpec& tenant) {
  Matcher match(setting);
  match.Text("prefix", tenant.prefix);
  match.Text("within", tenant.within);
  match.Text("trace", tenant.trace);
  match.Format("format", tenant.format);
  match.Text("values", tenant.values);
  match.Switch("fill", tenant.fill);
  tenants::Quota& quota = tenant.options.quota;
  match.Size("reserve", quota.reserve, kMostMemory);
  match.Size("limit", quota.limit, kMostMemory);
  match.Number("weight", quota.weight, 0, 1e9);
  MatchCache(match, tenant.options.cache);
  MatchTraffic(match, tenant.phases.front());
  return match.Finish();
}

}  // namespace slabcached::bench::replay
