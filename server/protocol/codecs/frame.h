// What the parsers of all protocols tell of a request, and what codecs tell of running it.

#ifndef SLABCACHED_SERVER_PROTOCOL_CODECS_FRAME_H_
#define SLABCACHED_SERVER_PROTOCOL_CODECS_FRAME_H_

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "cache/requests.h"
#include "tenants/lower_tier.h"

namespace slabcached::protocol {

// A login's name and password together are at most this long.
inline constexpr size_t kMaxLoginSize = size_t{16} << 10;

// It borrows from the input. A request is reported as soon as all before its value is there, so
// that a value that nobody wants need not be kept.
struct Frame {
  std::string_view key;    // Empty if it has none.
  std::string_view value;  // Only if `whole`.
  size_t value_size = 0;
  // Offsets in the input: the end of the line or header, and the end of the request.
  size_t head_end = 0;
  size_t end = 0;
  bool whole = true;  // False if `end` is past the input.
};

// What a request of a connection that has yet to log in is for.
enum class Purpose : uint8_t {
  kTenant,
  kLogin,    // A login, or what clients send around one.
  kUnknown,  // Only its value can tell.
};

constexpr tenants::Need NeedOfStore(cache::StoreMode mode, bool has_cas) {
  using enum cache::StoreMode;
  if (mode == kAppend || mode == kPrepend) return tenants::Need::kRewrite;
  return mode == kSet && !has_cas ? tenants::Need::kNothing : tenants::Need::kPresence;
}

enum class Step : uint8_t {
  kNext,       // Done. What is missing of it is skipped, and only then is the reply sent.
  kRestart,    // Done, but what was parsed ahead no longer holds.
  kNeedValue,  // Nothing was done: run it again once it is whole.
  kHeadOnly,   // Refused, and no value is expected after all.
  kClose,
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_CODECS_FRAME_H_
