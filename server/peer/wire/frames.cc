#include "server/peer/wire/frames.h"

#include "cache/types.h"
#include "snapshot/format/encoding.h"

namespace slabcached::peer {
namespace {

void AppendWord(std::string& out, uint32_t word) {
  for (int shift = 0; shift < 32; shift += 8) out += static_cast<char>(word >> shift);
}

uint32_t WordAt(std::string_view bytes, size_t at) {
  uint32_t word = 0;
  for (size_t i = 0; i < 4; ++i) word |= uint32_t{static_cast<uint8_t>(bytes[at + i])} << (8 * i);
  return word;
}

}  // namespace

void AppendFrame(std::string& out, FrameType type, uint32_t channel, std::string_view body,
                 std::string_view more_body) {
  out += static_cast<char>(type);
  AppendWord(out, channel);
  AppendWord(out, body.size() + more_body.size());
  out.append(body).append(more_body);
}

Scan ScanFrame(std::string_view& input, size_t largest_body, Frame& frame) {
  if (input.empty()) return Scan::kPartial;
  frame.type = static_cast<FrameType>(input[0]);
  if (frame.type < FrameType::kOpened || frame.type > FrameType::kPollDone) return Scan::kMalformed;
  if (input.size() < Frame::kHeaderSize) return Scan::kPartial;
  frame.channel = WordAt(input, 1);
  const size_t size = WordAt(input, 5);
  if (size > largest_body) return Scan::kMalformed;
  if (input.size() < Frame::kHeaderSize + size) return Scan::kPartial;
  frame.body = input.substr(Frame::kHeaderSize, size);
  input.remove_prefix(Frame::kHeaderSize + size);
  return Scan::kWhole;
}

std::string Opening::Encode() const {
  std::string body;
  for (const uint64_t field :
       {static_cast<uint64_t>(now.count()), items, held_bytes, page_size, cas_ceiling,
        static_cast<uint64_t>(pending_flush.count()), uint64_t{learned_sizes.size()}}) {
    snapshot::AppendVarint(body, field);
  }
  for (const uint32_t size : learned_sizes) snapshot::AppendVarint(body, size);
  return body;
}

std::optional<Opening> Opening::Decode(std::string_view body) {
  snapshot::ByteReader reader(body);
  const auto time = [&] { return snapshot::Time(reader.Varint(snapshot::kEndOfTime.count())); };
  Opening opening{.now = time(),
                  .items = reader.Varint(UINT32_MAX),
                  .held_bytes = reader.Varint(),
                  .page_size = reader.Varint(),
                  .cas_ceiling = reader.Varint(UINT64_MAX / 2),
                  .pending_flush = time()};
  opening.learned_sizes.resize(reader.Varint(cache::kClassIds));
  for (uint32_t& size : opening.learned_sizes) size = reader.Varint(UINT32_MAX);
  return reader.ok() ? std::optional(opening) : std::nullopt;
}

}  // namespace slabcached::peer
