// Runs meta commands and writes their replies. Each target has an entry.

#ifndef SLABCACHED_SERVER_PROTOCOL_CODECS_META_CODEC_H_
#define SLABCACHED_SERVER_PROTOCOL_CODECS_META_CODEC_H_

#include "server/net/interface/reply_buffer.h"
#include "server/protocol/codecs/text_parser.h"
#include "server/protocol/commands/client.h"

namespace slabcached::protocol {

void RunMetaGet(Client& client, const TextRequest& request, const Target& target,
                net::ReplyBuffer& out);
// Its value is whole, and within the limit.
void RunMetaSet(Client& client, const TextRequest& request, const Target& target,
                net::ReplyBuffer& out);
void RunMetaDelete(Client& client, const TextRequest& request, const Target& target,
                   net::ReplyBuffer& out);
void RunMetaArithmetic(Client& client, const TextRequest& request, const Target& target,
                       net::ReplyBuffer& out);
void RunMetaDebug(Client& client, const TextRequest& request, const Target& target,
                  net::ReplyBuffer& out);

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_CODECS_META_CODEC_H_
