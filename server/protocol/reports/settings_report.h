// `stats settings`, for a client's home tenant.

#ifndef SLABCACHED_SERVER_PROTOCOL_REPORTS_SETTINGS_REPORT_H_
#define SLABCACHED_SERVER_PROTOCOL_REPORTS_SETTINGS_REPORT_H_

#include <cstdint>

#include "server/protocol/commands/client.h"
#include "server/protocol/reports/stat_list.h"

namespace slabcached::protocol {

StatList SettingsStats(const Client& client);

// The tenant's limit, or the server's if that is lower.
uint32_t MaxConnections(const Client& client);

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_REPORTS_SETTINGS_REPORT_H_
