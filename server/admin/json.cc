#include "server/admin/json.h"

#include <chrono>
#include <cmath>
#include <nlohmann/json.hpp>
#include <utility>

#include "absl/strings/ascii.h"
#include "server/admin/advice.h"
#include "server/keys/key_text.h"
#include "server/version.h"

namespace slabcached::admin {
namespace {

using Json = nlohmann::ordered_json;

// Paths, prefixes and error messages can hold bytes that are not UTF-8.
std::string Dump(const Json& json) {
  return json.dump(-1, ' ', false, Json::error_handler_t::replace) + "\n";
}

// Compiles far quicker than the library's own initializer lists, and never makes an array.
Json Object(std::initializer_list<std::pair<const char*, Json>> fields) {
  Json object = Json::object();
  for (const auto& [key, value] : fields) object[key] = value;
  return object;
}

template <typename Range, typename Convert>
Json List(const Range& range, Convert convert) {
  Json list = Json::array();
  for (const auto& element : range) list.push_back(convert(element));
  return list;
}

double Seconds(std::chrono::duration<double> duration) { return duration.count(); }
Json OrNull(uint64_t number) { return number != 0 ? Json(number) : Json(); }
Json OrNull(const std::string& text) { return text.empty() ? Json() : Json(text); }

const char* PhaseName(server::Phase phase) {
  if (phase == server::Phase::kServing) return "serving";
  return phase == server::Phase::kRestoring ? "restoring" : "stopping";
}

Json ProgressOf(const ServerSurvey& server) {
  if (!server.snapshots || server.snapshots->activity == snapshot::Activity::kIdle) return {};
  const snapshot::Progress& progress = server.snapshots->progress;
  return Object({{"done", progress.done}, {"total", progress.total}});
}

Json StatusOf(const ServerSurvey& server) {
  return Object({{"version", server::kVersion},
                 {"phase", PhaseName(server.phase)},
                 {"uptime_seconds", server.uptime_seconds},
                 {"io", OrNull(std::string(server.network.backend))},
                 {"memory_bytes", server.pool.memory},
                 {"used_bytes", server.used_bytes()},
                 {"page_bytes", server.pool.page_size},
                 {"connections", server.network.current_connections},
                 {"max_connections", server.network.max_connections}});
}

uint64_t Total(const cache::Counts<tenants::MoveReason>& moves) {
  uint64_t total = 0;
  for (size_t i = 0; i < moves.kSize; ++i) total += moves[static_cast<tenants::MoveReason>(i)];
  return total;
}

Json PointOf(const tenants::SizingPoint& point) {
  return Object({{"factor", point.factor}, {"bytes", point.bytes}, {"hit_ratio", point.hit_ratio}});
}

Json SizingOf(const TenantSurvey& tenant) {
  const Advice advice = Advise(tenant);
  return Object({{"verdict", advice.verdict},
                 {"advice", advice.text},
                 {"curve", List(tenant.curve, PointOf)}});
}

Json CompressionOf(const cache::CacheStats& cache) {
  const cache::CompressionStats& packed = cache.compression;
  return Object({{"ratio", cache.compression_ratio()},
                 {"saved_bytes", packed.saved_bytes()},
                 {"cpu_seconds", Seconds(packed.cpu_time())},
                 {"items", packed.items},
                 {"dictionaries", packed.dictionaries},
                 {"dictionary_bytes", packed.dictionary_bytes}});
}

Json WarmingOf(const peer::WarmingStatus& warming) {
  return Object({{"from", warming.from},
                 {"state", peer::NameOf(warming.state)},
                 {"note", OrNull(warming.note)},
                 {"share", warming.share()},
                 {"source_items", warming.items},
                 {"copied", warming.copied},
                 {"no_room", warming.no_room},
                 {"fetches", warming.fetches},
                 {"voided", warming.voided},
                 {"doubts", warming.doubts}});
}

Json FlashOf(const cache::FlashStats& flash) {
  using cache::FlashEvent;
  const uint64_t reads = flash.timed_reads();
  return Object(
      {{"bytes", flash.live_bytes},
       {"held_bytes", flash.held_bytes()},
       {"reserve_bytes", flash.reserve},
       {"limit_bytes", flash.max_bytes},
       {"items", flash.items},
       {"hits", flash.events[FlashEvent::kHit]},
       {"mean_read_seconds", reads != 0 ? Json(Seconds(flash.latency_sum) / reads) : Json()},
       {"p99_read_seconds", reads != 0 ? Json(Seconds(flash.LatencyOf(0.99))) : Json()},
       {"written_bytes", flash.events[FlashEvent::kDeviceBytes]},
       {"write_amplification", flash.write_amplification()}});
}

Json SummaryOf(const TenantSurvey& tenant) {
  const server::TenantDescription& setup = tenant.description;
  const uint64_t reads = tenant.hits() + tenant.misses();
  return Object({
      {"name", tenant.name},
      {"listen", setup.listen},
      {"prefix", OrNull(setup.prefix)},
      {"has_password", setup.has_password},
      {"persist", setup.persist},
      {"reserve_bytes", tenant.quota.reserve},
      {"limit_bytes", OrNull(tenant.quota.limit.value_or(0))},
      {"weight", tenant.quota.weight},
      {"max_connections", OrNull(setup.max_connections)},
      {"max_requests_per_second", OrNull(setup.max_requests_per_second)},
      {"memory_bytes", tenant.held_bytes},
      {"item_bytes", tenant.cache.item_bytes},
      {"wasted_bytes", tenant.cache.wasted_bytes},
      {"items", tenant.cache.items},
      {"connections", tenant.account.connections},
      {"requests", tenant.account.requests},
      {"hits", tenant.hits()},
      {"misses", tenant.misses()},
      {"hit_ratio", reads != 0 ? Json(static_cast<double>(tenant.hits()) / reads) : Json()},
      {"evictions", tenant.cache.class_events[cache::ClassEvent::kEvicted]},
      {"throttled", tenant.account.throttled},
      {"pages_in", Total(tenant.moves.in)},
      {"pages_out", Total(tenant.moves.out)},
      {"compression", CompressionOf(tenant.cache)},
      {"flash", tenant.cache.flash ? FlashOf(*tenant.cache.flash) : Json()},
      {"sizing", SizingOf(tenant)},
      {"warming", tenant.warming ? WarmingOf(*tenant.warming) : Json()},
  });
}

Json ClassOf(const cache::ClassStats& slab) {
  return Object({{"id", slab.id},
                 {"chunk_bytes", slab.chunk_size},
                 {"learned", slab.learned},
                 {"pages", slab.pages},
                 {"chunks", slab.total_chunks()},
                 {"used_chunks", slab.used_chunks},
                 {"items", slab.items},
                 {"item_bytes", slab.item_bytes},
                 {"wasted_bytes", slab.wasted_bytes()},
                 {"hits", cache::ReadHits(slab.events)},
                 {"evictions", slab.class_events[cache::ClassEvent::kEvicted]}});
}

Json SlabsOf(const TenantSurvey& tenant) {
  return Object({{"name", tenant.name}, {"classes", List(tenant.cache.classes, ClassOf)}});
}

Json MoveOf(const tenants::PageMove& move) {
  return Object({{"time", Seconds(move.wall_time)},
                 {"reason", tenants::MoveReasonName(move.reason)},
                 {"pages", move.pages},
                 {"from_tenant", OrNull(move.from_tenant)},
                 {"from_class", OrNull(move.from_class)},
                 {"to_tenant", OrNull(move.to_tenant)},
                 {"to_class", OrNull(move.to_class)}});
}

Json LatestOf(const snapshot::SnapshotSummary& latest) {
  return Object({{"age_seconds", Seconds(latest.age)},
                 {"items", latest.items},
                 {"bytes", latest.bytes},
                 {"journal_bytes", latest.journal_bytes},
                 {"behind_items", latest.behind_items},
                 {"behind_bytes", latest.behind_bytes}});
}

Json RestoreOf(const snapshot::RestoreSummary& restore) {
  const snapshot::ItemCounts& items = restore.items;
  return Object({{"seconds", Seconds(restore.duration)},
                 {"after_crash", restore.after_crash},
                 {"cold_start_cause", OrNull(restore.cold_start_cause)},
                 {"restored", items.restored},
                 {"expired", items.expired},
                 {"changed", items.changed},
                 {"no_room", items.no_room},
                 {"skipped", items.skipped},
                 {"damaged", items.damaged}});
}

absl::StatusOr<std::string> AddressList(const Json& addresses) {
  std::string list;
  for (const Json& address : addresses) {
    if (!address.is_string() && !address.is_number()) {
      return absl::InvalidArgumentError("listen: each address must be text or a port");
    }
    list += list.empty() ? "" : ",";
    list += address.is_string() ? address.get<std::string>() : address.dump();
  }
  return list;
}

// `figures` adds to a row's object.
template <typename Figures, typename Convert>
Json KeyRows(const char* name, const keys::Rows<Figures>& rows, Convert figures) {
  return List(rows, [&](const auto& row) {
    Json json = Object({{name, keys::ToText(row.first)}});
    json.update(figures(row.second));
    return json;
  });
}

Json HoldingOf(const keys::Holding& holding, double share) {
  const auto whole = [share](uint64_t seen) {
    return static_cast<uint64_t>(std::llround(static_cast<double>(seen) / share));
  };
  return Object({{"items", whole(holding.items)},
                 {"value_bytes", whole(holding.value_bytes)},
                 {"memory_bytes", whole(holding.memory_bytes)}});
}

Json DeletionOf(const keys::Deletion& deletion) {
  constexpr const char* kStates[] = {"waiting", "deleting", "done", "failed"};
  return Object({{"id", deletion.id},
                 {"prefix", keys::ToText(deletion.prefix)},
                 {"state", kStates[static_cast<size_t>(deletion.state)]},
                 {"share", deletion.share},
                 {"deleted", deletion.deleted},
                 {"cause", OrNull(deletion.error)}});
}

absl::StatusOr<std::string> SettingText(const std::string& key, const Json& value) {
  if (value.is_null()) return "";
  if (value.is_string()) return value.get<std::string>();
  const std::string plain = absl::AsciiStrToLower(absl::StripAsciiWhitespace(key));
  if (plain == "listen" && value.is_array()) return AddressList(value);
  // Any text is valid for these, so `"password": false` would set the password "false".
  if (plain == "name" || plain == "prefix" || plain.starts_with("password") ||
      plain.ends_with("password") || plain.ends_with("token")) {
    return absl::InvalidArgumentError(key + ": must be text, or null for none");
  }
  if (value.is_primitive()) return value.dump();
  return absl::InvalidArgumentError(key + ": must be text, a number, true, false or null" +
                                    (plain == "listen" ? ", or a list" : ""));
}

}  // namespace

Response ErrorResponse(int status, std::string_view message) {
  return {.status = status, .body = Dump(Object({{"error", message}}))};
}

std::string HealthJson() { return Dump(Object({{"healthy", true}})); }

std::string ReadinessJson(const ServerSurvey& server) {
  const bool ready = server.phase == server::Phase::kServing;
  return Dump(Object({{"ready", ready},
                      {"phase", PhaseName(server.phase)},
                      {"progress", ready ? Json() : ProgressOf(server)}}));
}

std::string NotWarmJson(double share) {
  return Dump(Object({{"ready", false}, {"phase", "warming"}, {"share", share}}));
}

std::string WarmingsJson(const peer::Warmer::Report& warmings) {
  const auto convert = [](const auto& each) {
    Json json = WarmingOf(each.second);
    json["tenant"] = each.first;
    return json;
  };
  return Dump(Object({{"warmings", List(warmings, convert)}}));
}

std::string StatusJson(const ServerSurvey& server) { return Dump(StatusOf(server)); }

std::string TenantsJson(const ServerSurvey& server, std::span<const TenantSurvey> tenants) {
  Json json = Object({{"server", StatusOf(server)}});
  json["tenants"] = List(tenants, SummaryOf);
  return Dump(json);
}

std::string TenantJson(const TenantSurvey& tenant) {
  Json json = SummaryOf(tenant);
  json["classes"] = List(tenant.cache.classes, ClassOf);
  json["settings"] = tenant.description.settings;
  return Dump(json);
}

std::string SlabsJson(std::span<const TenantSurvey> tenants) {
  return Dump(Object({{"tenants", List(tenants, SlabsOf)}}));
}

std::string MovesJson(std::span<const tenants::PageMove> moves) {
  return Dump(Object({{"moves", List(moves, MoveOf)}}));
}

std::string SnapshotJson(const ServerSurvey& server) {
  if (!server.snapshots) return Dump(Object({{"enabled", false}}));
  const snapshot::Report& report = *server.snapshots;
  return Dump(Object({
      {"enabled", true},
      {"store", report.store_name},
      {"path", report.path},
      {"activity", snapshot::ActivityName(report.activity)},
      {"progress", ProgressOf(server)},
      {"latest", report.snapshot ? LatestOf(*report.snapshot) : Json()},
      {"restore", report.restore ? RestoreOf(*report.restore) : Json()},
      {"crash_would_keep",
       Object(
           {{"items", report.kept_items}, {"of", report.items}, {"share", report.kept_share()}})},
      {"write_budget", report.write_budget},
      {"written_bytes", Object({{"behind", report.written.behind},
                                {"saves", report.written.saves},
                                {"journal", report.written.journal}})},
      {"saves", report.saves},
      {"save_failures", report.save_failures},
      {"journal_failures", report.journal_failures},
      {"last_save_seconds", report.saves != 0 ? Json(Seconds(report.last_save_duration)) : Json()},
      {"last_save_error", OrNull(report.last_save_error)},
      {"last_journal_error", OrNull(report.last_journal_error)},
  }));
}

std::string SaveRequestJson(uint64_t ticket) { return Dump(Object({{"ticket", ticket}})); }

std::string FlushJson(std::string_view tenant) { return Dump(Object({{"flushed", tenant}})); }

std::string HotKeysJson(const keys::HotKeys& hot) {
  const auto rates = [&hot](const keys::Traffic& traffic) {
    const auto rate = [&hot](uint64_t seen) {
      return static_cast<double>(seen) / hot.share / hot.seconds;
    };
    const uint64_t reads = traffic.hits + traffic.misses;
    return Object({{"requests", rate(traffic.weight())},
                   {"hits", rate(traffic.hits)},
                   {"misses", rate(traffic.misses)},
                   {"writes", rate(traffic.writes)},
                   {"value_bytes", static_cast<uint64_t>(rate(traffic.value_bytes))},
                   {"hit_ratio", reads == 0 ? Json() : Json(rate(traffic.hits) / rate(reads))},
                   {"samples", traffic.weight()}});
  };
  return Dump(Object({{"seconds", hot.seconds},
                      {"sampled", hot.share},
                      {"total", rates(hot.total)},
                      {"keys", KeyRows("key", hot.keys, rates)},
                      {"prefixes", KeyRows("prefix", hot.prefixes, rates)}}));
}

std::string BigKeysJson(const keys::BigKeys& big) {
  const auto exact = [](const keys::Holding& holding) { return HoldingOf(holding, 1); };
  const auto scaled = [&big](const keys::Holding& holding) {
    return HoldingOf(holding, big.share);
  };
  return Dump(Object({{"sampled", big.share},
                      {"total", scaled(big.total)},
                      {"keys", KeyRows("key", big.keys, exact)},
                      {"prefixes", KeyRows("prefix", big.prefixes, scaled)}}));
}

std::string DeletionJson(const keys::Deletion& deletion) { return Dump(DeletionOf(deletion)); }

std::string DeletionsJson(std::span<const keys::Deletion> deletions) {
  return Dump(Object({{"deletions", List(deletions, DeletionOf)}}));
}

std::string ChangeJson(const server::ChangeReport& report) {
  return Dump(Object({{"added", report.added},
                      {"changed", report.changed},
                      {"removed", report.removed},
                      {"needs_restart", report.needs_restart},
                      {"warnings", report.warnings}}));
}

std::string UpgradeJson(const upgrade::Report& report) {
  return Dump(Object({{"pid", report.pid},
                      {"version", report.version},
                      {"connections", report.connections},
                      {"closed_connections", report.closed},
                      {"items", report.items},
                      {"no_room", report.no_room},
                      {"seconds", Seconds(report.duration)}}));
}

absl::StatusOr<server::KeyValues> ParseSettings(const std::string& body) {
  // What is nested deeper than any setting is dropped as it is read, since copying a value
  // recurses. So is all past a count, since the parser's time is quadratic in what it keeps.
  constexpr int kMostParts = 1000;
  int parts = 0;
  const auto keep = [&parts](int depth, Json::parse_event_t event, const Json&) {
    using Event = Json::parse_event_t;
    if (depth > 3) return false;
    parts += event != Event::object_end && event != Event::array_end;
    return parts <= kMostParts;
  };
  const Json json = Json::parse(body, keep, /*allow_exceptions=*/false);
  if (parts > kMostParts) {
    return absl::InvalidArgumentError("the body has more than the limit of 1000 keys and values");
  }
  if (json.is_discarded()) return absl::InvalidArgumentError("the body is not valid JSON");
  if (!json.is_object()) {
    return absl::InvalidArgumentError(R"(the body must be an object, such as {"limit": "1GiB"})");
  }
  server::KeyValues settings;
  for (const auto& [key, value] : json.get_ref<const Json::object_t&>()) {
    absl::StatusOr<std::string> text = SettingText(key, value);
    if (!text.ok()) return text.status();
    settings[key] = *std::move(text);
  }
  return settings;
}

}  // namespace slabcached::admin
