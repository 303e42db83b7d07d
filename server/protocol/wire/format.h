// Writes strings, characters and integers one after another.

#ifndef SLABCACHED_SERVER_PROTOCOL_WIRE_FORMAT_H_
#define SLABCACHED_SERVER_PROTOCOL_WIRE_FORMAT_H_

#include <charconv>
#include <concepts>
#include <cstddef>
#include <string>
#include <string_view>

#include "server/net/interface/reply_buffer.h"

namespace slabcached::protocol {

template <typename T>
concept Integer = std::integral<T> && !std::same_as<T, char> && !std::same_as<T, bool>;

inline constexpr size_t kMaxDigits = 20;

inline size_t MaxSize(std::string_view text) { return text.size(); }
inline size_t MaxSize(char) { return 1; }
size_t MaxSize(Integer auto) { return kMaxDigits; }

inline char* PutOne(char* at, std::string_view text) { return at + text.copy(at, text.size()); }
inline char* PutOne(char* at, char letter) {
  *at = letter;
  return at + 1;
}
char* PutOne(char* at, Integer auto number) {
  return std::to_chars(at, at + kMaxDigits, number).ptr;
}

// Returns the end of what it wrote. The caller sees to the room.
template <typename... Parts>
[[gnu::always_inline]] inline char* Put(char* at, const Parts&... parts) {
  ((at = PutOne(at, parts)), ...);
  return at;
}

template <typename... Parts>
[[gnu::always_inline]] inline void Write(net::ReplyBuffer& out, const Parts&... parts) {
  out.Commit(Put(out.Reserve((MaxSize(parts) + ...)), parts...));
}

template <typename... Parts>
std::string Concat(const Parts&... parts) {
  std::string text((MaxSize(parts) + ...), '\0');
  text.resize(Put(text.data(), parts...) - text.data());
  return text;
}

inline std::string_view YesNo(bool value) { return value ? "yes" : "no"; }

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_WIRE_FORMAT_H_
