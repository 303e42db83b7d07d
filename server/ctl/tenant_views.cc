// The commands that show tenants, their classes and their pages.

#include <ctime>

#include "absl/strings/str_format.h"
#include "base/table.h"
#include "server/ctl/command.h"
#include "server/ctl/format.h"

namespace slabcached::ctl {
namespace {

std::string Reserve(const Json& tenant) {
  return tenant["reserve_bytes"].count() == 0 ? "-" : Bytes(tenant["reserve_bytes"]);
}

std::string Weight(const Json& tenant) { return absl::StrFormat("%g", tenant["weight"].number()); }

// The gaps, as a share of the chunks in use.
std::string Waste(const Json& holder) {
  const double chunks = holder["item_bytes"].number() + holder["wasted_bytes"].number();
  return chunks > 0 ? Percent(holder["wasted_bytes"].number() / chunks) : "-";
}

std::string OrNone(const std::string& text) { return text.empty() ? "none" : text; }

std::string AtMost(const Json& limit, const char* unit = "") {
  return limit.null() ? "" : ", at most " + Grouped(limit) + unit;
}

std::string Milliseconds(const Json& seconds) {
  return seconds.null() ? "-" : absl::StrFormat("%.2f ms", 1000 * seconds.number());
}

// Empty if the flash is off.
std::string DescribeFlash(const std::vector<Json>& tenants) {
  std::vector<base::Row> rows{{"ON FLASH", "BYTES", "RESERVE", "LIMIT", "ITEMS", "HITS",
                               "MEAN READ", "P99 READ", "WRITTEN", "AMPLIFIED"}};
  for (const Json& tenant : tenants) {
    const Json flash = tenant["flash"];
    if (flash.null()) continue;
    rows.push_back({tenant["name"].text(), Bytes(flash["bytes"]), Reserve(flash),
                    Bytes(flash["limit_bytes"]), Compact(flash["items"].number()),
                    Compact(flash["hits"].number()), Milliseconds(flash["mean_read_seconds"]),
                    Milliseconds(flash["p99_read_seconds"]), Bytes(flash["written_bytes"]),
                    absl::StrFormat("%.2f", flash["write_amplification"].number())});
  }
  return rows.size() > 1 ? base::Table("lrrrrrrrrr", rows) + "\n" : "";
}

std::string DescribeList(const Json& answer) {
  std::vector<base::Row> rows{{"TENANT", "MEMORY", "RESERVE", "LIMIT", "WEIGHT", "ITEMS", "HITS",
                               "EVICTED", "CONNS", "ADVICE"}};
  for (const Json& tenant : answer["tenants"].list()) {
    const std::string verdict = tenant["sizing"]["verdict"].text();
    rows.push_back({tenant["name"].text(), Bytes(tenant["memory_bytes"]), Reserve(tenant),
                    Bytes(tenant["limit_bytes"]), Weight(tenant), Compact(tenant["items"].number()),
                    Percent(tenant["hit_ratio"]), Compact(tenant["evictions"].number()),
                    Grouped(tenant["connections"]), verdict == "unknown" ? "-" : verdict});
  }
  return base::Table("lrrrrrrrrl", rows) + "\n" + DescribeFlash(answer["tenants"].list()) +
         PoolUse(answer["server"]) + "\n";
}

std::string DescribeSizing(const Json& sizing) {
  std::vector<base::Row> rows{{"SIZING", "MEMORY", "ESTIMATED HITS"}};
  for (const auto& [factor, name] :
       {std::pair{0.5, "half"}, {1, "now"}, {2, "twice"}, {4, "four times"}}) {
    for (const Json& point : sizing["curve"].list()) {
      if (point["factor"].number() != factor) continue;
      rows.push_back({name, Bytes(point["bytes"]), Percent(point["hit_ratio"]),
                      Bar(point["hit_ratio"].number(), 30)});
    }
  }
  return (rows.size() > 1 ? base::Table("lrrl", rows) + "\n" : "") +
         "Sizing advice: " + sizing["advice"].text() + "\n";
}

std::string Compression(const Json& packed) {
  const std::string cpu = absl::StrFormat("%.1f s of CPU", packed["cpu_seconds"].number());
  if (packed["items"].number() == 0) return "nothing packed, " + cpu;
  return absl::StrFormat("%.2f times, %s saved on %s items, %s", packed["ratio"].number(),
                         Bytes(packed["saved_bytes"]), Grouped(packed["items"]), cpu);
}

std::string DescribeTenant(const Json& tenant) {
  const auto count = [&](const char* key) { return Grouped(tenant[key]); };
  const std::vector<base::Row> rows{
      {"Tenant", tenant["name"].text()},
      {"Listeners", OrNone(Joined(tenant["listen"]))},
      {"Key prefix", OrNone(tenant["prefix"].text())},
      {"Password", tenant["has_password"].flag() ? "yes" : "no"},
      {"In snapshots", tenant["persist"].flag() ? "yes" : "no"},
      {},
      {"Memory", Bytes(tenant["memory_bytes"])},
      {"Reserve", tenant["reserve_bytes"].count() == 0 ? "none" : Reserve(tenant)},
      {"Limit", tenant["limit_bytes"].null() ? "none" : Bytes(tenant["limit_bytes"])},
      {"Weight", Weight(tenant)},
      {"Items", count("items") + " in " + Bytes(tenant["item_bytes"])},
      {"Waste", Bytes(tenant["wasted_bytes"])},
      {"Compression", Compression(tenant["compression"])},
      {"Pages", count("pages_in") + " won, " + count("pages_out") + " lost"},
      {},
      {"Connections", count("connections") + AtMost(tenant["max_connections"])},
      {"Requests", count("requests") + AtMost(tenant["max_requests_per_second"], " a second")},
      {"Throttled", count("throttled") + " times"},
      {"Hit ratio", absl::StrFormat("%s (%s hits, %s misses)", Percent(tenant["hit_ratio"]),
                                    count("hits"), count("misses"))},
      {"Evictions", count("evictions")}};
  return base::Table("ll", rows) + "\n" + DescribeFlash({tenant}) +
         DescribeSizing(tenant["sizing"]);
}

std::string DescribeSlabs(const Json& answer) {
  std::vector<base::Row> rows{
      {"TENANT", "CLASS", "CHUNK", "PAGES", "ITEMS", "FULL", "WASTE", "HITS", "EVICTED"}};
  for (const Json& tenant : answer["tenants"].list()) {
    for (const Json& slab : tenant["classes"].list()) {
      if (slab["pages"].count() == 0) continue;
      rows.push_back({tenant["name"].text(), Grouped(slab["id"]), Bytes(slab["chunk_bytes"]),
                      Grouped(slab["pages"]), Compact(slab["items"].number()),
                      Percent(slab["used_chunks"].number() / slab["chunks"].number()), Waste(slab),
                      Compact(slab["hits"].number()), Compact(slab["evictions"].number()),
                      slab["learned"].flag() ? "learned" : ""});
    }
  }
  return rows.size() > 1 ? base::Table("lrrrrrrrrl", rows) : "No class has a page.\n";
}

std::string Holder(const Json& tenant, const Json& slab_class) {
  if (tenant.null()) return "(pool)";
  return tenant.text() + (slab_class.null() ? "" : " class " + Grouped(slab_class));
}

std::string LocalTime(const Json& seconds) {
  const auto time = static_cast<time_t>(seconds.number());
  tm parts{};
  char text[32];
  localtime_r(&time, &parts);
  return {text, strftime(text, sizeof text, "%F %T", &parts)};
}

std::string DescribeMoves(const Json& answer) {
  std::vector<base::Row> rows{{"TIME", "PAGES", "FROM", "TO", "REASON"}};
  for (const Json& move : answer["moves"].list()) {
    rows.push_back({LocalTime(move["time"]), Grouped(move["pages"]),
                    Holder(move["from_tenant"], move["from_class"]),
                    Holder(move["to_tenant"], move["to_class"]), move["reason"].text()});
  }
  return rows.size() > 1 ? base::Table("lrlll", rows) : "No page has moved.\n";
}

}  // namespace

absl::Status ListTenants(const Invocation& call, const ApiClient& api) {
  return Print(call, api.Get("/tenants"), DescribeList);
}

absl::Status ShowTenant(const Invocation& call, const ApiClient& api) {
  return Print(call, api.Get(TenantPath(call)), DescribeTenant);
}

absl::Status ShowSlabs(const Invocation& call, const ApiClient& api) {
  const std::string query = call.operands.empty() ? "" : "?tenant=" + UrlEncode(call.operands[0]);
  return Print(call, api.Get("/slabs" + query), DescribeSlabs);
}

absl::Status ShowReadiness(const Invocation& call, const ApiClient& api) {
  const std::string query = call.has("warm") ? "?warm=" + UrlEncode(call.value("warm")) : "";
  return Print(call, api.GetReadiness(query), [](const Json&) { return std::string("Ready.\n"); });
}

absl::Status ShowMoves(const Invocation& call, const ApiClient& api) {
  return Print(call, api.Get("/moves"), DescribeMoves);
}

}  // namespace slabcached::ctl
