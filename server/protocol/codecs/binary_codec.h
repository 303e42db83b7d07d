#ifndef SLABCACHED_SERVER_PROTOCOL_CODECS_BINARY_CODEC_H_
#define SLABCACHED_SERVER_PROTOCOL_CODECS_BINARY_CODEC_H_

#include "server/net/interface/reply_buffer.h"
#include "server/protocol/codecs/binary_parser.h"
#include "server/protocol/codecs/frame.h"
#include "server/protocol/commands/client.h"

namespace slabcached::protocol {

// Runs binary requests and writes their replies.
class BinaryCodec {
 public:
  using Request = BinaryRequest;

  static BinaryParser parser() { return {}; }
  static bool EndsCommand(const BinaryRequest&) { return true; }
  static tenants::Need NeedOf(const BinaryRequest& request);
  // As in TextCodec.
  static constexpr std::string_view kValueEnd{};
  static bool IsPlainSet(const BinaryRequest& request) {
    return request.operation == Operation::kStore && NeedOf(request) == tenants::Need::kNothing;
  }
  static void TakeAsWhole(BinaryRequest& request, std::string_view start_of_value) {
    request.value = start_of_value;
    request.whole = true;
  }
  static void RefuseBadEnd(const BinaryRequest&, net::ReplyBuffer&) {}
  static Purpose PurposeOf(const Client& client, const BinaryRequest& request,
                           const Target& target);

  static Step Run(Client& client, const BinaryRequest& request, const Target& target,
                  net::ReplyBuffer& out);
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_CODECS_BINARY_CODEC_H_
