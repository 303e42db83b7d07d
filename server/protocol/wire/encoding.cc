#include "server/protocol/wire/encoding.h"

#include <algorithm>
#include <array>
#include <cstdint>

#include "absl/strings/ascii.h"

namespace slabcached::protocol {
namespace {

constexpr std::string_view kAlphabet =
    "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

constexpr std::array<int8_t, 256> kSextets = [] {
  std::array<int8_t, 256> sextets{};
  sextets.fill(-1);
  for (size_t i = 0; i < kAlphabet.size(); ++i) {
    sextets[static_cast<uint8_t>(kAlphabet[i])] = static_cast<int8_t>(i);
  }
  return sextets;
}();

}  // namespace

// Abseil's base64 works on std::string, which would allocate for each request.
char* PutBase64(char* at, std::string_view bytes) {
  for (size_t i = 0; i < bytes.size(); i += 3) {
    const size_t count = std::min<size_t>(3, bytes.size() - i);
    uint32_t group = 0;
    for (size_t j = 0; j < count; ++j) group |= static_cast<uint8_t>(bytes[i + j]) << (16 - 8 * j);
    for (size_t j = 0; j < 4; ++j) *at++ = j <= count ? kAlphabet[group >> (18 - 6 * j) & 63] : '=';
  }
  return at;
}

std::string Base64(std::string_view bytes) {
  std::string text(Base64Size(bytes.size()), '\0');
  PutBase64(text.data(), bytes);
  return text;
}

std::optional<std::string_view> DecodeBase64(std::string_view text, char* buffer) {
  if (text.empty() || text.size() % 4 != 0) return std::nullopt;
  for (int i = 0; i < 2 && text.ends_with('='); ++i) text.remove_suffix(1);
  char* at = buffer;
  uint32_t group = 0;
  int bits = 0;
  for (const char letter : text) {
    const int8_t sextet = kSextets[static_cast<uint8_t>(letter)];
    if (sextet < 0) return std::nullopt;
    group = group << 6 | sextet;
    bits += 6;
    if (bits >= 8) {
      bits -= 8;
      *at++ = static_cast<char>(group >> bits);
    }
  }
  return std::string_view(buffer, at);
}

std::string UriEncode(std::string_view bytes) {
  constexpr std::string_view kHex = "0123456789ABCDEF";
  constexpr std::string_view kMarks = "-._~";
  std::string text;
  for (const char letter : bytes) {
    const auto byte = static_cast<uint8_t>(letter);
    if (absl::ascii_isalnum(byte) || kMarks.find(letter) != std::string_view::npos) {
      text += letter;
    } else {
      text += {'%', kHex[byte >> 4], kHex[byte & 15]};
    }
  }
  return text;
}

bool IsPlainWord(std::string_view bytes) {
  return std::none_of(bytes.begin(), bytes.end(),
                      [](char letter) { return letter == ' ' || absl::ascii_iscntrl(letter); });
}

}  // namespace slabcached::protocol
