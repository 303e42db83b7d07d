// A value as it lies on the disk: a header, the key, and the value, plain or as a zstd frame. Its
// checksum covers where it lies, so a record of an earlier use of its segment, of another tenant or
// of another file never passes. Decoding trusts nothing that it reads.

#ifndef SLABCACHED_FLASH_LOG_RECORD_H_
#define SLABCACHED_FLASH_LOG_RECORD_H_

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace slabcached::flash {

// Tells one position, in one use of one segment, from all others.
uint64_t SaltOf(uint64_t owner, uint64_t serial, uint64_t offset);

// It borrows its key and its payload.
class Record {
 public:
  static constexpr size_t kHeaderSize = 32;

  // `payload` is the value, or else what Pack made of it.
  Record(std::string_view key, uint64_t cas, size_t value_size, std::string_view payload,
         bool doubtful);

  // The size of the record whose header `bytes` start with, if they seem to.
  static std::optional<size_t> SizeAt(std::string_view bytes, uint64_t salt);
  // Nothing unless `bytes` start with a sound record.
  static std::optional<Record> Decode(std::string_view bytes, uint64_t salt);
  // Writes size() bytes, and does little else.
  void EncodeTo(char* out, uint64_t salt) const;

  std::string_view key() const { return key_; }
  uint64_t cas() const { return header_.cas; }
  size_t value_size() const { return header_.value_size; }
  std::string_view payload() const { return payload_; }
  bool packed() const { return payload_.size() != value_size(); }
  // Nothing spoke for its item when it was admitted.
  bool doubtful() const { return header_.doubtful != 0; }
  size_t size() const { return kHeaderSize + key_.size() + payload_.size(); }

 private:
  struct Header {
    uint64_t checksum;  // With the salt.
    uint32_t tag;       // Of the salt.
    uint32_t value_size;
    uint64_t cas;
    uint32_t payload_size;
    uint16_t key_size;
    uint16_t doubtful;
  };
  static_assert(sizeof(Header) == kHeaderSize);

  Header header_;  // As if the salt were 0.
  std::string_view key_;
  std::string_view payload_;
};

// A payload for the value, unless that would save less than an eighth.
std::optional<std::string> Pack(std::string_view value);
// Writes the value's size, and never more. False if the payload is not that value.
bool Unpack(const Record& record, char* out);

}  // namespace slabcached::flash

#endif  // SLABCACHED_FLASH_LOG_RECORD_H_
