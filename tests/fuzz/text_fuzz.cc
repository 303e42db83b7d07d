// Any bytes, as the text protocol.

#include <cstddef>
#include <cstdint>
#include <string>

#include "tests/fuzz/session_check.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  slabcached::protocol::CheckSession(slabcached::protocol::Protocols::kAscii,
                                     std::string(data, data + size));
  return 0;
}
