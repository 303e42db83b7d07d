// Puts a configuration, and the change from one to another, into words for the log and the API.

#ifndef SLABCACHED_SERVER_DESCRIBE_H_
#define SLABCACHED_SERVER_DESCRIBE_H_

#include <span>
#include <string>

#include "base/log.h"
#include "server/config/changes.h"
#include "server/config/config.h"
#include "server/control.h"
#include "server/net/interface/stats.h"
#include "tenants/registry.h"

namespace slabcached::server {

TenantDescriptions DescribeTenants(const config::Config& config);

ChangeReport DescribeChange(const config::Config& before, const config::Plan& after);

// Logs the warnings, and then one line that opens with `title`.
void LogChange(const std::string& title, const ChangeReport& report, base::Log& log);

// "3 tenants in 64MiB".
std::string Summarize(const config::Config& config);

// Says where clients can connect.
void LogListeners(const config::Config& config, std::span<const net::BoundListener> bound,
                  base::Log& log);

// With -vv, one table for each distinct layout of slab classes.
void LogClassTables(const tenants::Registry& registry, base::Log& log);

}  // namespace slabcached::server

#endif  // SLABCACHED_SERVER_DESCRIBE_H_
