// The server's figures in Prometheus's text format. docs/operations.md lists them.

#ifndef SLABCACHED_SERVER_ADMIN_METRICS_H_
#define SLABCACHED_SERVER_ADMIN_METRICS_H_

#include <span>
#include <string>

#include "server/admin/survey.h"

namespace slabcached::admin {

inline constexpr char kMetricsType[] = "text/plain; version=0.0.4; charset=utf-8";

std::string MetricsText(const ServerSurvey& server, std::span<const TenantSurvey> tenants);

}  // namespace slabcached::admin

#endif  // SLABCACHED_SERVER_ADMIN_METRICS_H_
