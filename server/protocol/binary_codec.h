#ifndef SLABCACHED_SERVER_PROTOCOL_BINARY_CODEC_H_
#define SLABCACHED_SERVER_PROTOCOL_BINARY_CODEC_H_

#include "server/net/reply_buffer.h"
#include "server/protocol/binary_parser.h"
#include "server/protocol/client.h"
#include "server/protocol/frame.h"

namespace slabcached::protocol {

// Runs binary requests and writes their replies.
class BinaryCodec {
 public:
  using Request = BinaryRequest;

  static BinaryParser parser() { return {}; }

  static Step Run(Client& client, const BinaryRequest& request, const Target& target,
                  net::ReplyBuffer& out);
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_BINARY_CODEC_H_
