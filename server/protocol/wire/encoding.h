// The ways that a key of any bytes is written in a line of text.

#ifndef SLABCACHED_SERVER_PROTOCOL_WIRE_ENCODING_H_
#define SLABCACHED_SERVER_PROTOCOL_WIRE_ENCODING_H_

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

namespace slabcached::protocol {

constexpr size_t Base64Size(size_t bytes) { return (bytes + 2) / 3 * 4; }

// Writes Base64Size(bytes.size()) characters, and returns their end.
char* PutBase64(char* at, std::string_view bytes);
// The same, where an allocation does not matter.
std::string Base64(std::string_view bytes);

// Decodes padded base64 into `buffer`, which has room for text.size() bytes.
std::optional<std::string_view> DecodeBase64(std::string_view text, char* buffer);

// With %NN for all but letters, digits and `-._~`.
std::string UriEncode(std::string_view bytes);

// Whether it can stand in a line as it is: no spaces, and no control characters.
bool IsPlainWord(std::string_view bytes);

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_WIRE_ENCODING_H_
