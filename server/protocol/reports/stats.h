// The `stats` reports, for a client's home tenant and under memcached's names.

#ifndef SLABCACHED_SERVER_PROTOCOL_REPORTS_STATS_H_
#define SLABCACHED_SERVER_PROTOCOL_REPORTS_STATS_H_

#include <string_view>

#include "server/net/interface/reply_buffer.h"
#include "server/protocol/commands/client.h"
#include "server/protocol/reports/stat_list.h"

namespace slabcached::protocol {

// Answers through `reply`, at once or by giving the client a job. An empty `group` is the general
// report. False if there is no such group.
bool ReportStats(Client& client, std::string_view group, const StatsReply& reply,
                 net::ReplyBuffer& out);

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_REPORTS_STATS_H_
