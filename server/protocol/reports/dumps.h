// Commands that walk every item of a client's home tenant, a little in each turn.

#ifndef SLABCACHED_SERVER_PROTOCOL_REPORTS_DUMPS_H_
#define SLABCACHED_SERVER_PROTOCOL_REPORTS_DUMPS_H_

#include <bitset>
#include <cstdint>
#include <memory>

#include "cache/types.h"
#include "server/protocol/commands/client.h"
#include "server/protocol/commands/job.h"
#include "server/protocol/reports/stat_list.h"

namespace slabcached::protocol {

using ClassSet = std::bitset<cache::kClassIds>;

// `lru_crawler metadump` and `lru_crawler mgdump`, after their OK.
std::unique_ptr<Job> NewMetadump(Client& client, ClassSet classes);
std::unique_ptr<Job> NewMgdump(Client& client, ClassSet classes);
// `stats cachedump`. A `limit` of 0 is as many items as fit 2 MiB.
std::unique_ptr<Job> NewCachedump(Client& client, cache::ClassId class_id, uint32_t limit);
// `stats sizes`.
std::unique_ptr<Job> NewSizesCount(Client& client, StatsReply reply);

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_REPORTS_DUMPS_H_
