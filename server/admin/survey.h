// What the API and the metrics report, gathered from the server's parts as plain values. Counts run
// from the tenant's creation: its own `stats reset` does not touch them.

#ifndef SLABCACHED_SERVER_ADMIN_SURVEY_H_
#define SLABCACHED_SERVER_ADMIN_SURVEY_H_

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "server/control.h"

namespace slabcached::admin {

struct TenantSurvey {
  std::string name;
  server::TenantDescription description;
  tenants::Quota quota;
  uint64_t held_bytes = 0;
  uint64_t max_bytes = 0;
  cache::CacheStats cache;
  protocol::AccountStats account;
  tenants::MoveCounts moves;
  net::BufferStats buffers;
  std::vector<tenants::SizingPoint> curve;
  std::optional<peer::WarmingStatus> warming{};

  // Of every command that reads a value.
  uint64_t hits() const;
  uint64_t misses() const;
  // Live items lost because their class was full, and because their page left.
  uint64_t capacity_evictions() const;
  uint64_t page_move_evictions() const;
};

struct ServerSurvey {
  server::Phase phase = server::Phase::kRestoring;
  double uptime_seconds = 0;
  tenants::PoolStats pool;
  net::Stats network;
  std::optional<snapshot::Report> snapshots;  // Empty if they are off.

  uint64_t used_bytes() const { return uint64_t{pool.used_pages} * pool.page_size; }
};

ServerSurvey SurveyServer(server::Control& control);
// By name.
std::vector<TenantSurvey> SurveyTenants(server::Control& control);
std::optional<TenantSurvey> SurveyTenant(server::Control& control, std::string_view name);

}  // namespace slabcached::admin

#endif  // SLABCACHED_SERVER_ADMIN_SURVEY_H_
