// `slabs`, `lru` and `lru_crawler`, for a client's home tenant. Each takes the words after its
// name, of which there is at least one, and returns the reply line.

#ifndef SLABCACHED_SERVER_PROTOCOL_REPORTS_TUNING_COMMANDS_H_
#define SLABCACHED_SERVER_PROTOCOL_REPORTS_TUNING_COMMANDS_H_

#include <span>
#include <string_view>

#include "server/protocol/commands/client.h"

namespace slabcached::protocol {

using Arguments = std::span<const std::string_view>;

std::string_view RunSlabs(Client& client, Arguments arguments);
std::string_view RunLru(Client& client, Arguments arguments);
std::string_view RunLruCrawler(Client& client, Arguments arguments);

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_REPORTS_TUNING_COMMANDS_H_
