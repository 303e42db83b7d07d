// `slabctl top`: each tenant's rates, from the difference between two readings of its counts.

#include <unistd.h>

#include <algorithm>
#include <iostream>
#include <optional>
#include <thread>

#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "base/table.h"
#include "server/config/units.h"
#include "server/ctl/command.h"
#include "server/ctl/format.h"
#include "server/ctl/screen.h"

namespace slabcached::ctl {
namespace {

// For a second.
struct Rates {
  Json tenant;
  double requests = 0;
  double hits = 0;
  double misses = 0;
  double evictions = 0;
  double throttled = 0;
  double pages = 0;  // Won less lost.
};

struct Order {
  std::string_view name;
  double (*key)(const Rates&);  // The largest comes first; equals stay in the order of names.
};

constexpr Order kOrders[] = {
    {"requests", [](const Rates& rates) { return rates.requests; }},
    {"memory", [](const Rates& rates) { return rates.tenant["memory_bytes"].number(); }},
    {"misses", [](const Rates& rates) { return rates.misses; }},
    {"evictions", [](const Rates& rates) { return rates.evictions; }},
    {"name", [](const Rates&) { return 0.0; }},
};

struct TopOptions {
  std::chrono::milliseconds interval;
  uint64_t count;
  const Order* order;
};

absl::StatusOr<TopOptions> ReadTopOptions(const Invocation& call) {
  const auto interval = config::ParseDuration(call.value("interval", "1s"));
  if (!interval.ok() || *interval < std::chrono::milliseconds(50) ||
      *interval > std::chrono::hours(24)) {
    return absl::InvalidArgumentError("--interval is a time from 50ms to 24h, such as 2s");
  }
  const auto count =
      call.has("count") ? config::ParseInteger(call.value("count"), 1, UINT32_MAX) : UINT64_MAX;
  if (!count.ok()) return absl::InvalidArgumentError("--count is a whole number from 1");
  for (const Order& order : kOrders) {
    if (order.name == call.value("sort", "requests")) return TopOptions{*interval, *count, &order};
  }
  return absl::InvalidArgumentError("--sort is requests, memory, misses, evictions or name");
}

double Uptime(const Json& reading) { return reading["server"]["uptime_seconds"].number(); }

std::vector<Rates> Compare(const Json& before, const Json& now, const Order& order) {
  // After a restart, the counts run from it.
  const bool restarted = Uptime(now) < Uptime(before);
  const double seconds = std::max(Uptime(now) - (restarted ? 0 : Uptime(before)), 1e-3);
  std::map<std::string, Json> earlier;
  for (const Json& tenant : before["tenants"].list()) {
    if (!restarted) earlier[tenant["name"].text()] = tenant;
  }
  std::vector<Rates> all;
  for (const Json& tenant : now["tenants"].list()) {
    const Json& then = earlier[tenant["name"].text()];
    const auto rate = [&](const char* key) {
      return std::max(tenant[key].number() - then[key].number(), 0.0) / seconds;
    };
    all.push_back({tenant, rate("requests"), rate("hits"), rate("misses"), rate("evictions"),
                   rate("throttled"), rate("pages_in") - rate("pages_out")});
  }
  std::stable_sort(all.begin(), all.end(),
                   [&](const Rates& a, const Rates& b) { return order.key(a) > order.key(b); });
  return all;
}

std::optional<double> HitRatio(const Rates& rates) {
  const double reads = rates.hits + rates.misses;
  return reads > 0 ? std::optional(rates.hits / reads) : std::nullopt;
}

std::string HitsCell(const Rates& rates) {
  const std::optional<double> ratio = HitRatio(rates);
  return ratio ? Percent(*ratio) : "-";
}

std::string FrameAsText(const Json& server, const std::vector<Rates>& all) {
  Rates total;
  std::vector<base::Row> rows{
      {"TENANT", "REQ/S", "HITS", "EVICT/S", "WAITS/S", "PAGES/S", "CONNS", "MEMORY", "OF POOL"}};
  for (const Rates& rates : all) {
    total.requests += rates.requests;
    total.hits += rates.hits;
    total.misses += rates.misses;
    const Json memory = rates.tenant["memory_bytes"];
    rows.push_back({rates.tenant["name"].text(), Compact(rates.requests), HitsCell(rates),
                    Compact(rates.evictions), Compact(rates.throttled),
                    rates.pages == 0 ? "0" : absl::StrFormat("%+.1f", rates.pages),
                    Grouped(rates.tenant["connections"]), Bytes(memory),
                    Bar(memory.number() / server["memory_bytes"].number(), 10)});
  }
  return absl::StrFormat(
      "slabcached %s, %s, up %s\n%s, %s requests/s, hits %s, %s connections\n\n%s",
      server["version"].text(), server["phase"].text(), Duration(server["uptime_seconds"]),
      PoolUse(server), Compact(total.requests), HitsCell(total), Grouped(server["connections"]),
      base::Table("lrrrrrrrl", rows));
}

std::string FrameAsJson(const Json& server, const std::vector<Rates>& all) {
  const auto append = [](std::string* out, const Rates& rates) {
    const std::optional<double> ratio = HitRatio(rates);
    absl::StrAppendFormat(
        out,
        R"({"name":%s,"requests_per_second":%.1f,"hit_ratio":%s,"evictions_per_second":%.1f,)"
        R"("throttled_per_second":%.1f,"pages_per_second":%.1f,"connections":%d,"memory_bytes":%d})",
        Json::Quote(rates.tenant["name"].text()), rates.requests,
        ratio ? absl::StrFormat("%.4f", *ratio) : "null", rates.evictions, rates.throttled,
        rates.pages, rates.tenant["connections"].count(), rates.tenant["memory_bytes"].count());
  };
  return absl::StrFormat(R"({"uptime_seconds":%.3f,"tenants":[%s]})",
                         server["uptime_seconds"].number(), absl::StrJoin(all, ",", append));
}

// Outlasts a restart of the server.
void RunOnScreen(const ApiClient& api, const TopOptions& options, Json before) {
  const Screen screen;
  screen.Draw(FrameAsText(before["server"], Compare(before, before, *options.order)));
  while (screen.Wait(options.interval)) {
    const absl::StatusOr<Json> now = api.Get("/tenants");
    if (!now.ok()) {
      screen.Draw(std::string(now.status().message()) + "\nTrying again; q leaves.\n");
      continue;
    }
    screen.Draw(FrameAsText((*now)["server"], Compare(before, *now, *options.order)));
    before = *now;
  }
}

absl::Status RunAsStream(const ApiClient& api, const TopOptions& options, bool json, Json before) {
  for (uint64_t frame = 0; frame < options.count && std::cout; ++frame) {
    std::this_thread::sleep_for(options.interval);
    const absl::StatusOr<Json> now = api.Get("/tenants");
    if (!now.ok()) return now.status();
    const std::vector<Rates> rates = Compare(before, *now, *options.order);
    std::cout << (json ? FrameAsJson : FrameAsText)((*now)["server"], rates) << std::endl;
    before = *now;
  }
  return absl::OkStatus();
}

}  // namespace

absl::Status Top(const Invocation& call, const ApiClient& api) {
  const absl::StatusOr<TopOptions> options = ReadTopOptions(call);
  if (!options.ok()) return options.status();
  const absl::StatusOr<Json> first = api.Get("/tenants");
  if (!first.ok()) return first.status();
  if (call.has("json") || call.has("count") || !isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO)) {
    return RunAsStream(api, *options, call.has("json"), *first);
  }
  RunOnScreen(api, *options, *first);
  return absl::OkStatus();
}

}  // namespace slabcached::ctl
