// Meta commands. The first byte of each line chooses the command, so that changes go to the flags.

#include <cstddef>
#include <cstdint>
#include <string>

#include "tests/fuzz/session_check.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  constexpr const char* kStarts[] = {"mg k ", "ms k 1 ", "md k ", "ma k ", "me k ", "mg ", "ms "};
  std::string input;
  for (size_t i = 0; i < size; ++i) {
    const std::string start = kStarts[data[i] % std::size(kStarts)];
    input += start;
    while (++i < size && data[i] != '\n') input += static_cast<char>(data[i]);
    input += start.starts_with("ms") ? "\r\n7\r\n" : "\r\n";
  }
  slabcached::protocol::CheckSession(slabcached::protocol::Protocols::kAscii, input);
  return 0;
}
