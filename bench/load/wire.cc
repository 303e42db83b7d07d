#include "bench/load/wire.h"

#include <algorithm>
#include <charconv>
#include <utility>

namespace slabcached::bench {
namespace {

constexpr size_t kPacketHeader = 24;
constexpr size_t kSetExtras = 8;
constexpr char kRequestMagic = '\x80';
constexpr char kResponseMagic = '\x81';
constexpr uint32_t kStatusNotFound = 1;
enum Opcode : char { kGet = 0x00, kSet = 0x01, kNoop = 0x0a, kGetKeyQuietly = 0x0d };

void AppendPacket(Opcode opcode, size_t extras, std::string_view key, std::string_view value,
                  std::string& out) {
  char header[kPacketHeader + kSetExtras] = {kRequestMagic, opcode};
  header[3] = static_cast<char>(key.size());
  header[4] = static_cast<char>(extras);
  const size_t body = extras + key.size() + value.size();
  for (int i = 0; i < 4; ++i) header[11 - i] = static_cast<char>(body >> (8 * i));
  out.append(header, kPacketHeader + extras).append(key).append(value);
}

uint32_t BigEndian(std::string_view bytes) {
  uint32_t number = 0;
  for (const char byte : bytes) number = (number << 8) | static_cast<unsigned char>(byte);
  return number;
}

size_t LeadingNumber(std::string_view text) {
  size_t number = 0;
  std::from_chars(text.data(), text.data() + text.size(), number);
  return number;
}

}  // namespace

void AppendGet(Protocol protocol, std::span<const std::string_view> keys, std::string& out) {
  const bool many = keys.size() > 1;
  switch (protocol) {
    case Protocol::kText:
      out += "get";
      for (const std::string_view key : keys) (out += ' ') += key;
      out += "\r\n";
      return;
    case Protocol::kMeta:
      for (const std::string_view key : keys) {
        out.append("mg ").append(key).append(many ? " v f k q\r\n" : " v f\r\n");
      }
      if (many) out += "mn\r\n";
      return;
    case Protocol::kBinary:
      for (const std::string_view key : keys) {
        AppendPacket(many ? kGetKeyQuietly : kGet, 0, key, "", out);
      }
      if (many) AppendPacket(kNoop, 0, "", "", out);
      return;
  }
}

void AppendSet(Protocol protocol, std::string_view key, std::string_view value, std::string& out) {
  if (protocol == Protocol::kBinary) return AppendPacket(kSet, kSetExtras, key, value, out);
  const bool text = protocol == Protocol::kText;
  out.append(text ? "set " : "ms ").append(key).append(text ? " 0 0 " : " ");
  out.append(std::to_string(value.size())).append("\r\n").append(value).append("\r\n");
}

ReplyScanner::Tally ReplyScanner::Scan(std::string_view bytes) {
  std::string joined;
  if (!partial_header_.empty()) bytes = joined = std::exchange(partial_header_, {}).append(bytes);
  Tally tally;
  while (tally.error.empty()) {
    const size_t skipped = std::min(body_left_, bytes.size());
    bytes.remove_prefix(skipped);
    body_left_ -= skipped;
    if (body_left_ == 0 && std::exchange(body_ends_request_, false)) ++tally.requests;
    if (bytes.empty()) break;
    const size_t header =
        protocol_ == Protocol::kBinary ? ScanPacket(bytes, tally) : ScanLine(bytes, tally);
    if (header == 0) {
      partial_header_ = bytes;
      break;
    }
    bytes.remove_prefix(header);
  }
  return tally;
}

size_t ReplyScanner::ScanLine(std::string_view bytes, Tally& tally) {
  const size_t end = bytes.find('\n');
  if (end == std::string_view::npos) return 0;
  const std::string_view line = bytes.substr(0, std::max<size_t>(end, 1) - 1);
  if (line.starts_with("VALUE ")) {
    ++tally.hits;
    body_left_ = LeadingNumber(line.substr(line.rfind(' ') + 1)) + 2;
  } else if (line.starts_with("VA ")) {
    ++tally.hits;
    body_left_ = LeadingNumber(line.substr(3)) + 2;
    body_ends_request_ = !multiget_;
  } else if (line == "END" || line == "STORED" || line == "HD" || line == "EN" || line == "MN") {
    body_ends_request_ = true;
  } else {
    tally.error = "the server replied \"" + std::string(line.substr(0, 100)) + "\"";
  }
  return end + 1;
}

size_t ReplyScanner::ScanPacket(std::string_view bytes, Tally& tally) {
  if (bytes.size() < kPacketHeader) return 0;
  const char opcode = bytes[1];
  const uint32_t status = BigEndian(bytes.substr(6, 2));
  const bool get = opcode == kGet || opcode == kGetKeyQuietly;
  if (bytes[0] != kResponseMagic) {
    tally.error = "the server's reply is not in the binary protocol";
  } else if (status != 0 && !(get && status == kStatusNotFound)) {
    tally.error = "the server replied with status " + std::to_string(status);
  }
  if (get && status == 0) ++tally.hits;
  body_left_ = BigEndian(bytes.substr(8, 4));
  body_ends_request_ = opcode != kGetKeyQuietly;
  return kPacketHeader;
}

}  // namespace slabcached::bench
