// The binary protocol. Random bytes seldom make a header, so well-framed packets come first: five
// bytes each give the opcode, the sizes of extras, key and value, and the CAS value. From the
// opcode 0xff on, bytes are sent as they are.

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "tests/fuzz/session_check.h"
#include "tests/server/protocol/test_server.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  std::string_view bytes(reinterpret_cast<const char*>(data), size);
  const auto take = [&bytes](size_t count) {
    std::string part(bytes.substr(0, count));
    bytes.remove_prefix(part.size());
    return part;
  };
  std::string input;
  while (bytes.size() >= 5 && !bytes.starts_with('\xff')) {
    const std::string head = take(5);
    const auto field = [&head](size_t index) { return static_cast<uint8_t>(head[index]); };
    slabcached::protocol::Packet packet = {.opcode = field(0), .cas = field(4)};
    packet.extras = take(field(1));
    packet.key = take(field(2));
    packet.value = take(field(3));
    input += packet.Request();
  }
  take(1);
  slabcached::protocol::CheckSession(slabcached::protocol::Protocols::kBinary,
                                     input + std::string(bytes));
  return 0;
}
