// Parses the binary protocol. It knows no cache and no socket, and keeps no state.

#ifndef SLABCACHED_SERVER_PROTOCOL_CODECS_BINARY_PARSER_H_
#define SLABCACHED_SERVER_PROTOCOL_CODECS_BINARY_PARSER_H_

#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>

#include "cache/requests.h"
#include "server/protocol/codecs/frame.h"

namespace slabcached::protocol {

inline constexpr char kRequestMagic = '\x80';
inline constexpr size_t kBinaryHeaderSize = 24;

// Converts to or from network byte order.
template <typename Number>
Number BigEndian(Number number) {
  if constexpr (std::endian::native == std::endian::big || sizeof(Number) == 1) {
    return number;
  } else {
    return static_cast<Number>(__builtin_bswap64(number) >> (64 - 8 * sizeof(Number)));
  }
}

template <typename Number>
Number LoadBigEndian(const char* at) {
  Number number;
  std::memcpy(&number, at, sizeof(number));
  return BigEndian(number);
}

// An opcode without its variants.
enum class Operation : uint8_t {
  kUnknown,
  kGet,
  kGetAndTouch,
  kTouch,
  kStore,
  kDelete,
  kIncrement,
  kDecrement,
  kFlush,
  kNoop,
  kVersion,
  kQuit,
  kStat,
  kVerbosity,
  kSaslList,
  kSaslAuth,
  kSaslStep,
  // After these three the stream cannot be trusted.
  kBadMagic,
  kBadLengths,
  kBadArguments,
};

// What a reply copies from its request.
struct BinaryTag {
  uint8_t opcode = 0;
  uint32_t opaque = 0;
};

struct BinaryRequest : Frame {
  Operation operation = Operation::kUnknown;
  cache::StoreMode mode = cache::StoreMode::kSet;
  bool quiet = false;
  bool returns_key = false;
  BinaryTag tag;
  uint64_t cas = 0;
  std::string_view extras;  // Of a length that the operation allows.
  std::string_view name;    // In place of a key: a group of statistics, or a SASL mechanism.
};

class BinaryParser {
 public:
  // Reads the request at the offset `at`, which is within `input`. Returns false if more input is
  // needed first.
  static bool Parse(std::string_view input, size_t at, BinaryRequest& request);
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_CODECS_BINARY_PARSER_H_
