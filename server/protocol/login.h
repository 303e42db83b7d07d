// Logins, for any protocol. After a few failures, attempts from the same host under the same name
// are spaced out, right ones too: otherwise a quick answer would give a guess away.

#ifndef SLABCACHED_SERVER_PROTOCOL_LOGIN_H_
#define SLABCACHED_SERVER_PROTOCOL_LOGIN_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <string_view>

#include "server/net/reply_buffer.h"
#include "server/protocol/client.h"
#include "server/protocol/job.h"

namespace slabcached::protocol {

enum class LoginOutcome : uint8_t { kAccepted, kRefused, kTooManyConnections };

using LoginReply = std::function<void(LoginOutcome, net::ReplyBuffer&)>;

// After kTooManyConnections it closes the connection.
std::unique_ptr<Job> NewLogin(Client& client, std::string_view name, std::string_view password,
                              LoginReply reply);

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_LOGIN_H_
