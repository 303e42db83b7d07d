#include "server/protocol/codecs/meta_flags.h"

#include "server/protocol/wire/messages.h"

namespace slabcached::protocol {
namespace {

constexpr std::string_view kBadToken = "CLIENT_ERROR bad token in command line format";

template <typename Number>
std::string_view ParseOr(std::string_view error, std::string_view word, Number& number) {
  return ParseStrictNumber(word, number) ? std::string_view() : error;
}

std::string_view ParseTtl(std::string_view word, int64_t& ttl) {
  return ParseExptime(word, ttl) ? std::string_view() : kBadToken;
}

}  // namespace

bool MetaFlags::IsKnown(char flag) {
  constexpr uint64_t kKnownBits = [] {
    uint64_t bits = 0;
    for (const char known : kKnown) bits |= Bit(known);
    return bits;
  }();
  return flag >= 'A' && flag <= 'z' && (kKnownBits & Bit(flag)) != 0;
}

std::string_view MetaFlags::Parse(Words words) {
  present_ = 0;
  count_ = 0;
  std::string_view error;
  for (std::string_view word = words.Next(); !word.empty(); word = words.Next()) {
    const char flag = word[0];
    if (!IsKnown(flag)) return "CLIENT_ERROR invalid flag";
    if (Has(flag)) return "CLIENT_ERROR duplicate flag";
    present_ |= Bit(flag);
    order_[count_++] = flag;
    if (flag >= 'a') continue;  // Only capitals take an argument.
    // As in memcached, a bad flag further on outranks a bad argument.
    if (const std::string_view bad = ParseArgument(flag, word.substr(1)); !bad.empty()) error = bad;
  }
  return error;
}

std::string_view MetaFlags::ParseArgument(char flag, std::string_view argument) {
  switch (flag) {
    case 'O':
      opaque_ = argument;
      return {};
    case 'T':
      return ParseTtl(argument, ttl_);
    case 'N':
      return ParseTtl(argument, vivify_ttl_);
    case 'R':
      return ParseTtl(argument, recache_ttl_);
    case 'C':
      return ParseOr(kBadToken, argument, if_cas_);
    case 'E':
      return ParseOr(kBadToken, argument, new_cas_);
    case 'F':
      return ParseOr(kBadFormat, argument, client_flags_);
    case 'D':
      return ParseOr("CLIENT_ERROR invalid numeric delta value", argument, delta_);
    case 'J':
      return ParseOr("CLIENT_ERROR invalid numeric initial value", argument, initial_);
    case 'M':
      mode_ = argument.empty() ? ' ' : argument[0];
      return {};
    default:
      return {};
  }
}

}  // namespace slabcached::protocol
