#ifndef SLABCACHED_SERVER_PROTOCOL_COMMANDS_LOGIN_JOB_H_
#define SLABCACHED_SERVER_PROTOCOL_COMMANDS_LOGIN_JOB_H_

#include <functional>
#include <memory>
#include <string_view>

#include "server/net/interface/reply_buffer.h"
#include "server/protocol/access/login.h"
#include "server/protocol/access/pass.h"
#include "server/protocol/commands/job.h"

namespace slabcached::protocol {

using LoginReply = std::function<void(LoginOutcome, net::ReplyBuffer&)>;

// Holds up the connection until its login is decided. After kTooManyConnections it closes it.
std::unique_ptr<Job> NewLogin(Pass& pass, std::string_view name, std::string_view password,
                              LoginReply reply);

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_COMMANDS_LOGIN_JOB_H_
