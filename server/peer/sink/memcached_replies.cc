#include "server/peer/sink/memcached_replies.h"

#include <charconv>

#include "server/protocol/wire/encoding.h"
#include "server/protocol/wire/scan.h"

namespace slabcached::peer {
namespace {

using protocol::ParseStrictNumber;

constexpr size_t kLongestLine = 8192;

}  // namespace

Scan ScanLine(std::string_view& input, std::string_view& line) {
  const size_t end = input.substr(0, kLongestLine).find('\n');
  if (end == std::string_view::npos) {
    return input.size() < kLongestLine ? Scan::kPartial : Scan::kMalformed;
  }
  line = input.substr(0, end);
  if (line.ends_with('\r')) line.remove_suffix(1);
  input.remove_prefix(end + 1);
  return Scan::kWhole;
}

std::string Quoted(std::string_view line) {
  constexpr size_t kLongestQuote = 100;
  return '"' + std::string(line.substr(0, kLongestQuote)) + '"';
}

std::string_view FieldOf(std::string_view line, std::string_view name) {
  protocol::Words words(line);
  for (std::string_view word = words.Next(); !word.empty(); word = words.Next()) {
    if (word.starts_with(name) && word.substr(name.size()).starts_with('=')) {
      return word.substr(name.size() + 1);
    }
  }
  return {};
}

std::optional<std::string> KeyOf(std::string_view line) {
  const std::string_view text = FieldOf(line, "key");
  std::string key;
  for (size_t at = 0; at < text.size(); ++at) {
    auto byte = static_cast<uint8_t>(text[at]);
    if (byte == '%') {
      const std::string_view digits = text.substr(at + 1, 2);
      const char* const end = digits.data() + digits.size();
      if (digits.size() != 2 || std::from_chars(digits.data(), end, byte, 16).ptr != end) {
        return std::nullopt;
      }
      at += 2;
    }
    key += static_cast<char>(byte);
  }
  return !key.empty() && key.size() <= cache::kMaxKeySize ? std::optional(key) : std::nullopt;
}

bool AppendMetaGet(std::string& out, std::string_view key) {
  if (protocol::IsPlainWord(key)) {
    out.append("mg ").append(key);
  } else {
    const std::string encoded = protocol::Base64(key);
    if (encoded.size() > cache::kMaxKeySize) return false;
    out.append("mg ").append(encoded).append(" b");
  }
  out += " u v f t c h l\r\n";
  return true;
}

std::optional<MetaHit> ParseMetaHit(std::string_view line) {
  protocol::Words words(line);
  MetaHit hit;
  uint32_t size = 0;
  if (words.Next() != "VA" || !ParseStrictNumber(words.Next(), size)) return std::nullopt;
  hit.size = size;
  int needed = 0;
  for (std::string_view word = words.Next(); !word.empty(); word = words.Next()) {
    const std::string_view number = word.substr(1);
    bool good = true;
    if (word[0] == 'f') {
      good = ParseStrictNumber(number, hit.info.flags);
      needed |= 1;
    } else if (word[0] == 't') {
      good = ParseStrictNumber(number, hit.ttl) && hit.ttl <= UINT32_MAX;
      needed |= 2;
    } else if (word[0] == 'c') {
      good = ParseStrictNumber(number, hit.info.cas);
    } else if (word[0] == 'l') {
      good = ParseStrictNumber(number, hit.info.idle_seconds);
    }
    if (!good) return std::nullopt;
    hit.info.fetched |= word == "h1";
    hit.info.stale |= word == "X";
    // After a W, the right to recache has come here, for the first client that asks.
    hit.info.win_sent |= word == "Z";
  }
  return needed == 3 ? std::optional(hit) : std::nullopt;
}

}  // namespace slabcached::peer
