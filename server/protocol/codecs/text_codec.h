#ifndef SLABCACHED_SERVER_PROTOCOL_CODECS_TEXT_CODEC_H_
#define SLABCACHED_SERVER_PROTOCOL_CODECS_TEXT_CODEC_H_

#include "server/net/interface/reply_buffer.h"
#include "server/protocol/codecs/frame.h"
#include "server/protocol/codecs/text_parser.h"
#include "server/protocol/commands/client.h"

namespace slabcached::protocol {

// Runs one connection's text requests and writes their replies.
class TextCodec {
 public:
  using Request = TextRequest;

  TextCodec() = default;
  // Carries on from another.
  TextCodec(TextParser parser, bool opening) : parser_(parser), opening_(opening) {}
  bool opening() const { return opening_; }

  // A parser for the input after the last request that was run.
  TextParser parser() const { return parser_; }
  // False for all but the last key of a multiget.
  static bool EndsCommand(const TextRequest& request) { return request.after == TextPlace::kLine; }
  static tenants::Need NeedOf(const TextRequest& request);
  // For a value whose end goes straight into its item.
  static constexpr std::string_view kValueEnd = "\r\n";
  static bool IsPlainSet(const TextRequest& request);
  static void TakeAsWhole(TextRequest& request, std::string_view start_of_value) {
    request.value = start_of_value;
    request.whole = request.terminated = true;
  }
  static void RefuseBadEnd(const TextRequest& request, net::ReplyBuffer& out);
  Purpose PurposeOf(const Client& client, const TextRequest& request, const Target& target) const;

  Step Run(Client& client, const TextRequest& request, const Target& target, net::ReplyBuffer& out);

 private:
  Step Refuse(Client& client, const TextRequest& request, net::ReplyBuffer& out);

  TextParser parser_;
  bool opening_ = true;  // No request for an item has been served yet.
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_CODECS_TEXT_CODEC_H_
