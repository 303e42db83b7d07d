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

// Returns whether the connection stays open.
using LoginReply = std::function<bool(LoginOutcome, net::ReplyBuffer&)>;

// Holds up the connection until its login is decided.
std::unique_ptr<Job> NewLogin(Pass& pass, std::string_view name, std::string_view password,
                              LoginIntent intent, LoginReply reply);

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_COMMANDS_LOGIN_JOB_H_
