#include "server/admin/survey.h"

#include <algorithm>
#include <chrono>

namespace slabcached::admin {
namespace {

TenantSurvey Survey(server::Control& control, const server::TenantDescriptions& descriptions,
                    const peer::Warmer::Report& warmings, const tenants::Tenant& tenant) {
  const auto warming = warmings.find(tenant.name());
  const auto described = descriptions.find(tenant.name());
  return {.name = tenant.name(),
          .description =
              described != descriptions.end() ? described->second : server::TenantDescription{},
          .quota = tenant.quota(),
          .held_bytes = tenant.held_bytes(),
          .max_bytes = tenant.max_bytes(),
          .cache = tenant.cache().LifetimeStats(),
          .account = control.service().Stats(tenant.name()).value_or(protocol::AccountStats{}),
          .moves = control.registry().move_counts(tenant),
          .buffers = control.network().tenant_buffers(tenant.name()),
          .curve = tenant.SizingCurve(),
          .warming = warming != warmings.end() ? std::optional(warming->second) : std::nullopt};
}

}  // namespace

uint64_t TenantSurvey::hits() const { return cache::ReadHits(cache.events); }

uint64_t TenantSurvey::misses() const {
  return cache.events[cache::Event::kGetMiss] + cache.events[cache::Event::kGetAndTouchMiss];
}

uint64_t TenantSurvey::capacity_evictions() const {
  const uint64_t all = cache.class_events[cache::ClassEvent::kEvicted];
  return all - std::min(all, page_move_evictions());
}

uint64_t TenantSurvey::page_move_evictions() const {
  return cache.class_events[cache::ClassEvent::kEvictedForPageMove];
}

ServerSurvey SurveyServer(server::Control& control) {
  const tenants::Registry& registry = control.registry();
  const snapshot::Manager* snapshots = control.snapshots();
  return {.phase = control.phase(),
          .uptime_seconds = std::chrono::duration<double>(registry.clock().Monotonic()).count(),
          .pool = registry.pool_stats(),
          .network = control.network().stats(),
          .snapshots = snapshots != nullptr ? std::optional(snapshots->report()) : std::nullopt};
}

std::vector<TenantSurvey> SurveyTenants(server::Control& control) {
  const auto descriptions = control.DescribeTenants();
  const peer::Warmer::Report warmings = control.warmer().report();
  std::vector<TenantSurvey> surveys;
  for (const auto& tenant : control.registry().List()) {
    surveys.push_back(Survey(control, *descriptions, warmings, *tenant));
  }
  return surveys;
}

std::optional<TenantSurvey> SurveyTenant(server::Control& control, std::string_view name) {
  const auto tenant = control.registry().Find(name);
  if (tenant == nullptr) return std::nullopt;
  return Survey(control, *control.DescribeTenants(), control.warmer().report(), *tenant);
}

}  // namespace slabcached::admin
