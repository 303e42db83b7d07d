#include <nlohmann/json.hpp>

#include "bench/replay/report.h"

namespace slabcached::bench::replay {
namespace {

using Json = nlohmann::json;

template <typename Value>
Json OrNull(const std::optional<Value>& value) {
  return value ? Json(*value) : Json();
}

Json TallyJson(const Tally& tally) {
  Json json;
  json["requests"] = tally.requests;
  json["reads"] = tally.reads;
  json["misses"] = tally.misses;
  json["read_bytes"] = tally.read_bytes;
  json["missed_bytes"] = tally.missed_bytes;
  json["hit_ratio"] = OrNull(tally.hit_ratio());
  return json;
}

Json MovesJson(const cache::Counts<tenants::MoveReason>& counts) {
  Json json;
  for (size_t i = 0; i < counts.kSize; ++i) {
    const auto reason = static_cast<tenants::MoveReason>(i);
    json[std::string(tenants::MoveReasonName(reason))] = counts[reason];
  }
  return json;
}

Json QuotaJson(const tenants::Quota& quota) {
  Json json;
  json["reserve"] = quota.reserve;
  if (quota.limit) json["limit"] = *quota.limit;
  json["weight"] = quota.weight;
  return json;
}

Json TenantJson(const TenantSpec& tenant, const Tally& tally, const TenantState& state) {
  Json json = TallyJson(tally);
  json["name"] = tenant.name();
  json["quota"] = QuotaJson(tenant.options.quota);
  json["memory_bytes"] = state.shares_port ? Json() : OrNull(state.memory);
  json["refused"] = state.refused_stores;
  json["items"] = OrNull(state.items);
  json["evictions"] = OrNull(state.evictions);
  json["pages_in"] = state.moves ? MovesJson(state.moves->in) : Json();
  json["pages_out"] = state.moves ? MovesJson(state.moves->out) : Json();
  json["sizing"] = Json::array();
  for (const tenants::SizingPoint& point : state.sizing) {
    Json& entry = json["sizing"].emplace_back();
    entry["factor"] = point.factor;
    entry["bytes"] = point.bytes;
    entry["hit_ratio"] = point.hit_ratio;
  }
  return json;
}

}  // namespace

std::string FormatJson(const Results& results) {
  Json json;
  json["requests"] = results.requests;
  json["real_seconds"] = results.real_seconds;
  json["memory_bytes"] = results.workload.memory;
  json["page_size"] = results.page_size == 0 ? Json() : Json(results.page_size);
  json["counted"] = TallyJson(Sum(results.counted));
  for (size_t i = 0; i < results.tenant_count(); ++i) {
    json["tenants"].push_back(
        TenantJson(results.workload.tenants[i], results.counted[i], results.states[i]));
  }
  for (const Interval& interval : results.intervals) {
    json["intervals"].emplace_back(TallyJson(Sum(interval.tallies)))["end_seconds"] =
        interval.end_seconds;
  }
  return json.dump(1, ' ', false, Json::error_handler_t::replace) + "\n";
}

}  // namespace slabcached::bench::replay
