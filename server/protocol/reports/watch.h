#ifndef SLABCACHED_SERVER_PROTOCOL_REPORTS_WATCH_H_
#define SLABCACHED_SERVER_PROTOCOL_REPORTS_WATCH_H_

#include <span>
#include <string_view>

#include "server/protocol/commands/client.h"

namespace slabcached::protocol {

// The `watch` command: turns the client into a watcher of its home tenant until it disconnects.
// Returns the reply line.
std::string_view StartWatch(Client& client, std::span<const std::string_view> topic_names);

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_REPORTS_WATCH_H_
