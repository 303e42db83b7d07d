// Writes the binary protocol's replies.

#ifndef SLABCACHED_SERVER_PROTOCOL_CODECS_BINARY_REPLY_H_
#define SLABCACHED_SERVER_PROTOCOL_CODECS_BINARY_REPLY_H_

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>

#include "server/net/interface/reply_buffer.h"
#include "server/protocol/codecs/binary_parser.h"
#include "server/protocol/wire/format.h"

namespace slabcached::protocol {

enum class BinaryStatus : uint16_t {
  kSuccess = 0x00,
  kNoKey = 0x01,
  kKeyExists = 0x02,
  kTooLarge = 0x03,
  kInvalid = 0x04,
  kNotStored = 0x05,
  kNonNumeric = 0x06,
  kAuthError = 0x20,
  kUnknownCommand = 0x81,
  kOutOfMemory = 0x82,
};

struct BinaryHeader {
  BinaryStatus status = BinaryStatus::kSuccess;
  size_t extras_size = 0;
  size_t key_size = 0;
  size_t value_size = 0;
  uint64_t cas = 0;
};

template <typename Number>
char* PutBigEndian(char* at, Number number) {
  number = BigEndian(number);
  std::memcpy(at, &number, sizeof(number));
  return at + sizeof(number);
}

inline char* PutHeader(char* at, BinaryTag tag, const BinaryHeader& header) {
  at = Put(at, '\x81', static_cast<char>(tag.opcode));
  at = PutBigEndian<uint16_t>(at, header.key_size);
  at = Put(at, static_cast<char>(header.extras_size), '\0');
  at = PutBigEndian(at, static_cast<uint16_t>(header.status));
  at = PutBigEndian<uint32_t>(at, header.extras_size + header.key_size + header.value_size);
  at = PutBigEndian(at, tag.opaque);
  return PutBigEndian(at, header.cas);
}

struct BinaryReply {
  BinaryStatus status = BinaryStatus::kSuccess;
  std::string_view key{};
  std::string_view value{};
  uint64_t cas = 0;
};

inline void WritePacket(net::ReplyBuffer& out, BinaryTag tag, const BinaryReply& reply = {}) {
  char* at = out.Reserve(kBinaryHeaderSize + reply.key.size() + reply.value.size());
  at = PutHeader(at, tag, {reply.status, 0, reply.key.size(), reply.value.size(), reply.cas});
  out.Commit(Put(at, reply.key, reply.value));
}

// With memcached's words for the status, which clients show.
void WriteError(net::ReplyBuffer& out, BinaryTag tag, BinaryStatus status);

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_CODECS_BINARY_REPLY_H_
