// What a source answers to the `peer` commands. docs/peer-protocol.md describes both. Decoders
// trust nothing that they read.

#ifndef SLABCACHED_SERVER_PEER_WIRE_FRAMES_H_
#define SLABCACHED_SERVER_PEER_WIRE_FRAMES_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "snapshot/format/timeline.h"

namespace slabcached::peer {

inline constexpr uint32_t kVersion = 1;
inline constexpr size_t kMostKeysInAGet = 40;
inline constexpr size_t kMostDictionaries = 256;
// Besides one item of the largest size that the taker has named.
inline constexpr size_t kLargestFrame = size_t{4} << 20;

// None is a letter, so a line of text is never taken for a frame.
enum class FrameType : uint8_t {
  kOpened = 1,
  kRefused,      // For good, with the reason.
  kBusy,         // For now, with the reason.
  kDictionary,   // An empty one drops those so far.
  kAskedItems,   // Text of one bit for each item, set if it is saved; then a block.
  kCopiedItems,  // The same.
  kGetDone,
  kNextDone,
  kAllDone,  // In place of kNextDone.
  kChanged,  // Keys, each as a text.
  kDoubt,    // Any key may have changed.
  kPollDone,
};

struct Frame {
  static constexpr size_t kHeaderSize = 9;

  FrameType type = FrameType::kPollDone;
  uint32_t channel = 0;
  std::string_view body;
};

void AppendFrame(std::string& out, FrameType type, uint32_t channel, std::string_view body = {},
                 std::string_view more_body = {});

enum class Scan : uint8_t { kWhole, kPartial, kMalformed };
// Reads the first frame, and if it is whole, moves `input` past it.
Scan ScanFrame(std::string_view& input, size_t largest_body, Frame& frame);

// A tenant, as its channel opens.
struct Opening {
  snapshot::Time now{};  // On the timeline of all its times.
  uint64_t items = 0;
  uint64_t held_bytes = 0;
  uint64_t page_size = 0;
  uint64_t cas_ceiling = 0;
  snapshot::Time pending_flush = snapshot::kEndOfTime;
  std::vector<uint32_t> learned_sizes{};

  std::string Encode() const;
  // Later versions may add to the end.
  static std::optional<Opening> Decode(std::string_view body);
};

}  // namespace slabcached::peer

#endif  // SLABCACHED_SERVER_PEER_WIRE_FRAMES_H_
