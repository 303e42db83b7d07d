#include "server/protocol/codecs/binary_reply.h"

namespace slabcached::protocol {
namespace {

std::string_view Message(BinaryStatus status) {
  switch (status) {
    case BinaryStatus::kNoKey:
      return "Not found";
    case BinaryStatus::kKeyExists:
      return "Data exists for key.";
    case BinaryStatus::kTooLarge:
      return "Too large.";
    case BinaryStatus::kInvalid:
      return "Invalid arguments";
    case BinaryStatus::kNotStored:
      return "Not stored.";
    case BinaryStatus::kNonNumeric:
      return "Non-numeric server-side value for incr or decr";
    case BinaryStatus::kAuthError:
      return "Auth failure.";
    case BinaryStatus::kUnknownCommand:
      return "Unknown command";
    case BinaryStatus::kOutOfMemory:
      return "Out of memory";
    case BinaryStatus::kSuccess:
      break;
  }
  return {};
}

}  // namespace

void WriteError(net::ReplyBuffer& out, BinaryTag tag, BinaryStatus status) {
  WritePacket(out, tag, {.status = status, .value = Message(status)});
}

}  // namespace slabcached::protocol
