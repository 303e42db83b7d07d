// The `peer` command, by which another slabcached warms from this one: docs/peer-protocol.md.

#ifndef SLABCACHED_SERVER_PROTOCOL_REPORTS_PEER_COMMAND_H_
#define SLABCACHED_SERVER_PROTOCOL_REPORTS_PEER_COMMAND_H_

#include <string_view>

#include "server/net/interface/reply_buffer.h"
#include "server/protocol/commands/client.h"

namespace slabcached::protocol {

// `arguments` is the rest of the line. Returns whether the connection stays open.
bool RunPeerCommand(Client& client, std::string_view arguments, net::ReplyBuffer& out);

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_REPORTS_PEER_COMMAND_H_
