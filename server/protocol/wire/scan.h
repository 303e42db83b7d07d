// Cuts lines into words, and words into numbers, without allocating.

#ifndef SLABCACHED_SERVER_PROTOCOL_WIRE_SCAN_H_
#define SLABCACHED_SERVER_PROTOCOL_WIRE_SCAN_H_

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include <algorithm>
#include <bit>
#include <charconv>
#include <cstdint>
#include <string_view>
#include <system_error>

namespace slabcached::protocol {

// The first space or newline, or `end`.
inline const char* FindWordEnd(const char* at, const char* end) {
#ifdef __SSE2__
  for (; end - at >= 16; at += 16) {
    const __m128i bytes = _mm_loadu_si128(reinterpret_cast<const __m128i*>(at));
    const unsigned found = _mm_movemask_epi8(_mm_or_si128(
        _mm_cmpeq_epi8(bytes, _mm_set1_epi8(' ')), _mm_cmpeq_epi8(bytes, _mm_set1_epi8('\n'))));
    if (found != 0) return at + std::countr_zero(found);
  }
#endif
  while (at != end && *at != ' ' && *at != '\n') ++at;
  return at;
}

inline const char* SkipSpaces(const char* at, const char* end) {
  while (at != end && *at == ' ') ++at;
  return at;
}

// The words of one line, which has no newline in it.
class Words {
 public:
  explicit Words(std::string_view line) : Words(line, line.data() + line.size()) {}
  // Memory up to `readable` may be read, which lets the last word be scanned as fast as the others.
  Words(std::string_view line, const char* readable)
      : at_(line.data()), end_(line.data() + line.size()), readable_(readable) {}

  // Empty after the last.
  std::string_view Next() {
    const char* const start = SkipSpaces(at_, end_);
    at_ = start == end_ ? end_ : std::min(FindWordEnd(start, readable_), end_);
    return {start, at_};
  }

  std::string_view rest() const { return {at_, end_}; }

 private:
  const char* at_;
  const char* end_;
  const char* readable_;
};

// A whole word as a decimal number that fits `number`.
template <typename Number>
bool ParseStrictNumber(std::string_view word, Number& number) {
  const char* const end = word.data() + word.size();
  const std::from_chars_result result = std::from_chars(word.data(), end, number);
  return result.ec == std::errc() && result.ptr == end;
}

// The same, for where memcached also allows a plus sign, `-0`, and tabs around the number.
template <typename Number>
bool ParseNumber(std::string_view word, Number& number) {
  if (ParseStrictNumber(word, number)) [[likely]] {
    return true;
  }
  while (word.starts_with('\t')) word.remove_prefix(1);
  word = word.substr(0, word.find('\t'));
  if (word == "-0" || (word.starts_with('+') && !word.starts_with("+-"))) word.remove_prefix(1);
  return ParseStrictNumber(word, number);
}

// libmemcached prints a negative expiry time as an unsigned one, -1 as 4294967295. Such numbers
// cannot be told from dates, so only the last year before 2^32 is taken for them.
inline int64_t UnwrapExptime(int64_t exptime) {
  constexpr int64_t kWrap = int64_t{1} << 32;
  constexpr int64_t kYear = 365 * 24 * 60 * 60;
  return exptime >= kWrap - kYear && exptime < kWrap ? exptime - kWrap : exptime;
}

inline bool ParseExptime(std::string_view word, int64_t& exptime) {
  if (!ParseStrictNumber(word, exptime)) return false;
  exptime = UnwrapExptime(exptime);
  return true;
}

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_WIRE_SCAN_H_
