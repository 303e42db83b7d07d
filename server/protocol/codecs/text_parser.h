// Parses the text protocol, meta commands included. It knows no cache and no socket, and gives the
// same requests however the input is cut.

#ifndef SLABCACHED_SERVER_PROTOCOL_CODECS_TEXT_PARSER_H_
#define SLABCACHED_SERVER_PROTOCOL_CODECS_TEXT_PARSER_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>

#include "cache/requests.h"
#include "cache/types.h"
#include "server/protocol/codecs/frame.h"
#include "server/protocol/codecs/meta_flags.h"
#include "server/protocol/wire/scan.h"

namespace slabcached::protocol {

// Only the line of a get, gets, gat or gats may be longer.
inline constexpr size_t kMaxLineSize = size_t{16} << 10;

enum class Verb : uint8_t {
  // Each key of these four is a request of its own.
  kGet,
  kGets,
  kGat,
  kGats,
  kStore,
  kCas,
  kDelete,
  kIncr,
  kDecr,
  kTouch,
  kMetaGet,
  kMetaSet,
  kMetaDelete,
  kMetaArithmetic,
  kMetaDebug,
  kMetaNoop,
  kVersion,
  kQuit,
  kOther,    // Any other line, in `text`.
  kInvalid,  // To be answered with `text`.
  kLineTooLong,
  kNothing,  // Input to pass over.
};

// What the input holds at some point.
enum class TextPlace : uint8_t { kLine, kKeys, kRestOfBadLine };

// Fields that its verb does not use hold leftovers.
struct TextRequest : Frame {
  Verb verb = Verb::kNothing;
  TextPlace after = TextPlace::kLine;
  bool noreply = false;
  bool terminated = false;  // The value is followed by CRLF.
  cache::StoreMode mode = cache::StoreMode::kSet;
  uint32_t flags = 0;
  int64_t exptime = 0;
  uint64_t number = 0;  // A CAS value or a delta.
  std::string_view text;
  MetaFlags meta;
  std::array<char, cache::kMaxKeySize> decoded_key{};
};

// Small, so that a copy can parse ahead.
class TextParser {
 public:
  // Reads the request at the offset `at`, which is within `input`. Returns false if more input is
  // needed first.
  bool Parse(std::string_view input, size_t at, TextRequest& request);

  // Takes the state that the parser of `request` had after it.
  void ResumeAfter(const TextRequest& request) {
    place_ = request.after;
    verb_ = request.verb;
    exptime_ = request.exptime;
  }
  // The reverse: all of a request that ResumeAfter looks at.
  void Describe(TextRequest& request) const {
    request.after = place_;
    request.verb = verb_;
    request.exptime = exptime_;
  }
  bool at_line() const { return place_ == TextPlace::kLine; }
  // Gives up the keys that are left in this line.
  void AbandonLine() {
    if (place_ == TextPlace::kKeys) place_ = TextPlace::kRestOfBadLine;
  }

 private:
  bool ParseLine(std::string_view input, size_t at, TextRequest& request);
  bool ParseRetrieval(std::string_view input, Words words, TextRequest& request);
  bool ParseKey(std::string_view input, size_t at, TextRequest& request);

  TextPlace place_ = TextPlace::kLine;
  // Of the line whose keys are being read.
  Verb verb_ = Verb::kGet;
  int64_t exptime_ = 0;
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_CODECS_TEXT_PARSER_H_
