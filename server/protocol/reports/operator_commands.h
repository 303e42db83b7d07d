#ifndef SLABCACHED_SERVER_PROTOCOL_REPORTS_OPERATOR_COMMANDS_H_
#define SLABCACHED_SERVER_PROTOCOL_REPORTS_OPERATOR_COMMANDS_H_

#include <string_view>

#include "server/net/interface/reply_buffer.h"
#include "server/protocol/commands/client.h"

namespace slabcached::protocol {

// Runs a text line that is no command on a key: flush_all, stats, watch and the like, or nonsense.
// The client's home is open to it. False if the connection must close.
bool RunOperatorCommand(Client& client, std::string_view line, net::ReplyBuffer& out);

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_REPORTS_OPERATOR_COMMANDS_H_
