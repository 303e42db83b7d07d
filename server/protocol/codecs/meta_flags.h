// The flags of a meta command.

#ifndef SLABCACHED_SERVER_PROTOCOL_CODECS_META_FLAGS_H_
#define SLABCACHED_SERVER_PROTOCOL_CODECS_META_FLAGS_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "server/protocol/wire/scan.h"

namespace slabcached::protocol {

inline constexpr size_t kMaxOpaqueSize = 32;

class MetaFlags {
 public:
  // Reads the words after the key (and the size). Returns the error line, or nothing. It borrows
  // the text.
  std::string_view Parse(Words words);

  bool Has(char flag) const { return (present_ & Bit(flag)) != 0; }
  // The flags in the order given, which is also that of the reply.
  std::string_view order() const { return {order_.data(), count_}; }
  // Whether both were given, and in this order.
  bool Precedes(char first, char second) const {
    return Has(first) && Has(second) && order().find(first) < order().find(second);
  }

  // Each of these means something only if its flag was given.
  std::string_view opaque() const { return opaque_; }   // O
  int64_t ttl() const { return ttl_; }                  // T
  int64_t vivify_ttl() const { return vivify_ttl_; }    // N
  int64_t recache_ttl() const { return recache_ttl_; }  // R

  std::optional<uint64_t> if_cas() const { return Given('C', if_cas_); }
  std::optional<uint64_t> new_cas() const { return Given('E', new_cas_); }
  uint32_t client_flags() const { return Has('F') ? client_flags_ : 0; }
  uint64_t delta() const { return Has('D') ? delta_ : 1; }
  uint64_t initial() const { return Has('J') ? initial_ : 0; }
  char mode(char otherwise) const { return Has('M') ? mode_ : otherwise; }

 private:
  static constexpr std::string_view kKnown = "bcfhklqstuvxCDEFIJLMNOPRT";

  // For a flag from 'A' to 'z'.
  static constexpr uint64_t Bit(char flag) { return uint64_t{1} << (flag - 'A'); }
  static bool IsKnown(char flag);

  std::optional<uint64_t> Given(char flag, uint64_t value) const {
    return Has(flag) ? std::optional(value) : std::nullopt;
  }
  std::string_view ParseArgument(char flag, std::string_view argument);

  uint64_t present_ = 0;
  std::array<char, kKnown.size()> order_{};
  uint8_t count_ = 0;
  char mode_ = 0;
  uint32_t client_flags_ = 0;
  std::string_view opaque_;
  int64_t ttl_ = 0;
  int64_t vivify_ttl_ = 0;
  int64_t recache_ttl_ = 0;
  uint64_t if_cas_ = 0;
  uint64_t new_cas_ = 0;
  uint64_t delta_ = 0;
  uint64_t initial_ = 0;
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_CODECS_META_FLAGS_H_
