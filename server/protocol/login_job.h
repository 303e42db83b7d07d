#ifndef SLABCACHED_SERVER_PROTOCOL_LOGIN_JOB_H_
#define SLABCACHED_SERVER_PROTOCOL_LOGIN_JOB_H_

#include <functional>
#include <memory>
#include <string_view>

#include "server/net/reply_buffer.h"
#include "server/protocol/job.h"
#include "server/protocol/login.h"
#include "server/protocol/pass.h"

namespace slabcached::protocol {

using LoginReply = std::function<void(LoginOutcome, net::ReplyBuffer&)>;

// Holds up the connection until its login is decided. After kTooManyConnections it closes it.
std::unique_ptr<Job> NewLogin(Pass& pass, std::string_view name, std::string_view password,
                              LoginReply reply);

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_LOGIN_JOB_H_
