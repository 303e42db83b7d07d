#include "bench/replay/mixes/generator.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <string_view>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "bench/random.h"

namespace slabcached::bench::replay {

namespace {

constexpr double kMiB = 1 << 20;
constexpr double kItemOverhead = 60;
constexpr double kMostRequests = 1.2e6;

enum class Kind : uint8_t {
  kPopular,   // Look-aside reads by Zipf's law, with some writes and deletes.
  kWindow,    // Look-aside reads of a window of keys that slides.
  kLoop,      // Look-aside reads of the same keys in the same order.
  kScan,      // Look-aside reads of keys that never come again.
  kLog,       // Written, and hardly read.
  kResults,   // Written, and read once after a delay.
  kSessions,  // Written, and then read, touched or rewritten a few times.
  kBatch,     // Loaded at some point, and then read.
  kCounters,
  kLocks,  // A few keys that are added again and again.
};
constexpr std::array<std::string_view, 10> kNames = {"popular",  "window",  "loop",     "scan",
                                                     "log",      "results", "sessions", "batch",
                                                     "counters", "locks"};

void Set(Settings& settings, const char* key, const std::string& value) {
  settings.push_back({key, value, "the mix"});
}
void Set(Settings& settings, const char* key, double value) {
  Set(settings, key, absl::StrFormat("%.4g", value));
}
void SetWhole(Settings& settings, const char* key, double value) {
  Set(settings, key, absl::StrCat(std::max<int64_t>(std::llround(value), 1)));
}

class Generator {
 public:
  explicit Generator(uint64_t seed) : seed_(seed), random_(seed) {}

  Draft Run() {
    memory_ = kMiB * (8 << random_.Below(3));
    turnover_seconds_ = Between(0.3, 300);
    std::vector<Stream> streams(1 + random_.Below(4));
    double shares = 0;
    double written = 0;
    for (Stream& stream : streams) {
      stream = Draw();
      shares += stream.share;
      written += stream.share * stream.size * stream.new_keys;
    }
    const double turnovers = Between(3, 12);
    requests_ = std::clamp(turnovers * memory_ * shares / written, 20'000.0, kMostRequests);
    Draft draft;
    SetWhole(draft.settings, "seed", static_cast<double>(seed_));
    SetWhole(draft.settings, "memory", memory_);
    SetWhole(draft.settings, "requests", requests_);
    Set(draft.settings, "rate", requests_ / turnovers / turnover_seconds_);
    // The first stream never stops, so that the run has requests to its end.
    for (const Stream& stream : streams)
      draft.tenants.push_back(Describe(stream, shares, draft.tenants));
    return draft;
  }

 private:
  struct Stream {
    Kind kind = Kind::kPopular;
    double value_size = 0;
    double size = 0;
    double share = 0;
    double new_keys = 0;  // For a request, roughly.
  };

  // Log-uniform.
  double Between(double least, double most) {
    return least * std::pow(most / least, random_.Fraction());
  }

  Stream Draw() {
    constexpr std::array kNewKeys = {0.3, 0.2, 0.5, 1.0, 1.0, 0.5, 0.25, 0.1, 0.1, 0.01};
    Stream stream;
    stream.kind = static_cast<Kind>(random_.Below(kNames.size()));
    const bool tiny = stream.kind == Kind::kCounters || stream.kind == Kind::kLocks;
    // Streams often share a class.
    if (last_value_size_ == 0 || !random_.Chance(0.3)) last_value_size_ = Between(50, 20'000);
    stream.value_size = tiny ? 8 : last_value_size_;
    stream.size = stream.value_size + kItemOverhead;
    stream.share = Between(0.1, 1) * 1000 / std::pow(stream.size, 0.75);
    if (tiny) stream.share /= stream.kind == Kind::kLocks ? 2000 : 10;
    stream.new_keys = kNewKeys[static_cast<size_t>(stream.kind)];
    return stream;
  }

  TenantDraft Describe(const Stream& stream, double shares,
                       const std::vector<TenantDraft>& others) {
    const std::string kind(kNames[static_cast<size_t>(stream.kind)]);
    // Files list tenants by name.
    TenantDraft tenant{
        absl::StrCat(std::string(1, static_cast<char>('a' + others.size())), "-", kind)};
    Settings& settings = tenant.settings;
    if (!others.empty() && random_.Chance(0.5)) Set(settings, "within", others.front().name);
    if (random_.Chance(0.75)) Set(settings, "prefix", kind + ":");
    SetWhole(settings, "value_size", stream.value_size);
    if (random_.Chance(0.4)) Set(settings, "value_spread", Between(0.1, 1));
    if (random_.Chance(0.3)) {
      Set(settings, "ttl", absl::StrCat(std::ceil(turnover_seconds_ * Between(0.3, 10)), "s"));
    }
    const double fits = memory_ / stream.size;
    if (stream.kind == Kind::kBatch) {
      AddBatch(tenant, stream.share, std::min(fits * Between(0.05, 0.8), requests_ / 8), shares,
               others.empty());
      return tenant;
    }
    AddShape(stream.kind, fits, settings);
    AddPhases(stream, fits, others.empty(), tenant);
    return tenant;
  }

  void AddShape(Kind kind, double fits, Settings& settings) {
    if (kind >= Kind::kLog) Set(settings, "fill", "false");
    switch (kind) {
      case Kind::kPopular:
        SetWhole(settings, "keys", fits * Between(0.2, 20));
        Set(settings, "zipf", Between(0.5, 1.2));
        if (random_.Chance(0.4)) Set(settings, "writes", Between(0.01, 0.4));
        if (random_.Chance(0.2)) Set(settings, "deletes", Between(0.01, 0.1));
        break;
      case Kind::kWindow:
        SetWhole(settings, "keys", fits * Between(0.05, 1));
        Set(settings, "zipf", 0);
        Set(settings, "drift", Between(0.05, 0.5));
        break;
      case Kind::kLoop:
        Set(settings, "scan", 1);
        SetWhole(settings, "scan_keys", fits * Between(0.02, 1.5));
        break;
      case Kind::kScan:
        Set(settings, "one_hit", 1);
        break;
      case Kind::kLog:
      case Kind::kResults:
        Set(settings, "visits", 1);
        SetWhole(settings, "delay", fits * Between(0.01, 0.8));
        if (random_.Chance(0.3)) Set(settings, "random_delay", "true");
        Set(settings, "visited",
            kind == Kind::kLog    ? 0
            : random_.Chance(0.6) ? 1
                                  : Between(0.02, 1));
        break;
      case Kind::kSessions:
        SetWhole(settings, "visits", Between(2, 8));
        SetWhole(settings, "delay", fits * Between(0.005, 0.3));
        if (random_.Chance(0.8)) Set(settings, "random_delay", "true");
        if (random_.Chance(0.5)) Set(settings, "touches", 0.4);
        if (random_.Chance(0.3)) Set(settings, "writes", 0.3);
        if (random_.Chance(0.2)) Set(settings, "deletes", 0.05);
        break;
      case Kind::kCounters:
      case Kind::kLocks:
        SetWhole(settings, "keys", kind == Kind::kLocks ? Between(10, 100) : Between(100, 20'000));
        Set(settings, "zipf", kind == Kind::kLocks ? 0 : Between(0.3, 1));
        Set(settings, kind == Kind::kLocks ? "adds" : "increments", 1);
        break;
      case Kind::kBatch:
        break;
    }
  }

  // It loads its keys in one stretch of the run, waits, and reads them in another.
  void AddBatch(TenantDraft& tenant, double share, double keys, double shares, bool never_stops) {
    const double part = keys / requests_;
    const double busy_share = std::max(share, shares - share);
    const double stretch =
        shares > share ? part * (shares - share + busy_share) / busy_share : part;
    const double start = never_stops ? 0 : (1 - 3 * stretch) * (0.05 + 0.9 * random_.Fraction());
    Settings& settings = tenant.settings;
    Set(settings, "fill", "false");
    Set(settings, "scan", 1);
    SetWhole(settings, "scan_keys", keys);
    Set(settings, "writes", 1);
    Set(settings, "share", never_stops ? busy_share : 0);
    if (!never_stops) Set(Phase(tenant, start), "share", busy_share);
    Settings& reading = Phase(tenant, start + stretch * 1.05);
    Set(reading, "writes", 0);
    if (never_stops) Set(reading, "share", share);
    if (!never_stops) Set(Phase(tenant, start + stretch * 2.05), "share", 0);
  }

  void AddPhases(const Stream& stream, double fits, bool never_stops, TenantDraft& tenant) {
    const double when = 0.2 + 0.6 * random_.Fraction();
    const uint64_t change = random_.Below(never_stops ? 6 : 9);
    Set(tenant.settings, "share", change == 6 ? 0 : stream.share);
    if (change == 0) Set(Phase(tenant, when), "key_set", 1);
    if (change == 1) {
      Settings& phase = Phase(tenant, when);
      Set(phase, "key_set", 1);
      SetWhole(phase, "value_size", stream.value_size * Between(0.25, 4));
    }
    if (change == 2 && (stream.kind == Kind::kResults || stream.kind == Kind::kSessions)) {
      SetWhole(Phase(tenant, when), "delay", fits * Between(0.01, 0.3));
    }
    if (change == 6) Set(Phase(tenant, when), "share", stream.share);
    if (change == 7) Set(Phase(tenant, when), "share", 0);
    if (change != 8) return;
    const int bursts = 2 + static_cast<int>(random_.Below(8));
    for (int burst = 0; burst < bursts; ++burst) {
      Set(Phase(tenant, (burst + 0.7) / bursts), "share", 4 * stream.share);
      Set(Phase(tenant, (burst + 0.95) / bursts), "share", 0);
    }
  }

  static Settings& Phase(TenantDraft& tenant, double from) {
    Set(tenant.phases.emplace_back(), "from", absl::StrFormat("%.6f", from));
    return tenant.phases.back();
  }

  const uint64_t seed_;
  Random random_;
  double memory_ = 0;
  double requests_ = 0;
  double turnover_seconds_ = 0;
  double last_value_size_ = 0;
};

void AppendSettings(const Settings& settings, std::string& text) {
  for (const Setting& setting : settings) {
    absl::StrAppend(&text, setting.key, " = \"", setting.value, "\"\n");
  }
}

}  // namespace

Draft GenerateMix(uint64_t seed) { return Generator(seed).Run(); }

std::string FormatMix(const Draft& draft) {
  std::string text;
  AppendSettings(draft.settings, text);
  for (const TenantDraft& tenant : draft.tenants) {
    absl::StrAppend(&text, "\n[tenants.", tenant.name, "]\n");
    AppendSettings(tenant.settings, text);
    for (const Settings& phase : tenant.phases) {
      absl::StrAppend(&text, "[[tenants.", tenant.name, ".phases]]\n");
      AppendSettings(phase, text);
    }
  }
  return text;
}

}  // namespace slabcached::bench::replay
