// What -vv says of one connection's requests: `<DESCRIPTOR COMMAND`, as in memcached.
//
// A value is never logged, since it may be a password. But a malformed login can spill its value
// into the commands, so on a server with logins a line that is not understood, and the one after
// it, are logged without their words.

#ifndef SLABCACHED_SERVER_PROTOCOL_CODECS_COMMAND_LOG_H_
#define SLABCACHED_SERVER_PROTOCOL_CODECS_COMMAND_LOG_H_

#include <string_view>

#include "server/protocol/codecs/binary_parser.h"
#include "server/protocol/codecs/frame.h"
#include "server/protocol/codecs/text_parser.h"
#include "server/protocol/commands/client.h"

namespace slabcached::protocol {

class CommandLog {
 public:
  // For a request that has been run, with `step` as the result. `input` starts with it.
  void Note(const Client& client, const TextRequest& request, std::string_view input, Step step);
  static void Note(const Client& client, const BinaryRequest& request, std::string_view input,
                   Step step);

 private:
  bool mid_line_ = false;     // A multiget's later keys are logged with its first.
  bool out_of_step_ = false;  // The next line may be a value.
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_CODECS_COMMAND_LOG_H_
