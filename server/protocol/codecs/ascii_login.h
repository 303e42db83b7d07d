// ASCII auth: a `set` of any key whose value is `name password`. Nothing else marks it, and taken
// for data it would leave the password for others to read, and the client in the wrong tenant.

#ifndef SLABCACHED_SERVER_PROTOCOL_CODECS_ASCII_LOGIN_H_
#define SLABCACHED_SERVER_PROTOCOL_CODECS_ASCII_LOGIN_H_

#include <optional>

#include "server/net/interface/reply_buffer.h"
#include "server/protocol/codecs/frame.h"
#include "server/protocol/codecs/text_parser.h"
#include "server/protocol/commands/client.h"
#include "server/protocol/commands/login_job.h"

namespace slabcached::protocol {

// Whether it is a `set`, and short enough.
inline bool HasFormOfLogin(const TextRequest& request) {
  return request.verb == Verb::kStore && request.mode == cache::StoreMode::kSet &&
         request.value_size <= kMaxLoginSize;
}

// For a whole request of that form which could also be stored at `target`. `opening` says that it
// is the connection's first for an item. Empty if it is data.
std::optional<LoginIntent> IntentOf(const Client& client, const TextRequest& request,
                                    const Target& target, bool opening);

// Gives the client a job, unless it can answer at once. With `quiet` there is no reply.
Step RunAsciiLogin(Client& client, const TextRequest& request, LoginIntent intent, bool quiet,
                   net::ReplyBuffer& out);

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_CODECS_ASCII_LOGIN_H_
