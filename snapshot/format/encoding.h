// The pieces that every stored structure is made of: integers, strings, checksums and headers.
// docs/snapshot-format.md describes them. Decoders trust nothing that they read.

#ifndef SLABCACHED_SNAPSHOT_FORMAT_ENCODING_H_
#define SLABCACHED_SNAPSHOT_FORMAT_ENCODING_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace slabcached::snapshot {

// Only what lists a block with stubs has the latest version, so that a server without flash can go
// back to an earlier release.
inline constexpr uint32_t kFormatVersion = 2;
inline constexpr uint32_t kFormatVersionWithStubs = 3;
inline constexpr size_t kFixedSize = 8;
inline constexpr size_t kLongestVarint = 10;

inline char* PutVarint(char* out, uint64_t value) {
  for (; value >= 0x80; value >>= 7) *out++ = static_cast<char>(value | 0x80);
  *out++ = static_cast<char>(value);
  return out;
}

void AppendVarint(std::string& out, uint64_t value);
void AppendFixed(std::string& out, uint64_t value);
void AppendFixedArray(std::string& out, std::span<const uint64_t> values);
void AppendText(std::string& out, std::string_view text);

// After a read that is out of range, ok() is false and every read gives zero or nothing.
class ByteReader {
 public:
  explicit ByteReader(std::string_view bytes) : rest_(bytes) {}

  bool ok() const { return ok_; }
  std::string_view rest() const { return rest_; }
  // Whether everything was read, and nothing more.
  bool finished() const { return ok_ && rest_.empty(); }

  uint64_t Varint(uint64_t most = UINT64_MAX) {
    uint64_t value = 0;
    for (size_t i = 0; i < rest_.size() && i < kLongestVarint; ++i) {
      const auto byte = static_cast<uint8_t>(rest_[i]);
      value |= static_cast<uint64_t>(byte & 0x7f) << (7 * i);
      if (byte < 0x80) {
        rest_.remove_prefix(i + 1);
        return value <= most ? value : Fail();
      }
    }
    return Fail();
  }
  std::string_view Bytes(uint64_t size) {
    if (size > rest_.size()) size = Fail();
    const std::string_view bytes = rest_.substr(0, size);
    rest_.remove_prefix(size);
    return bytes;
  }
  uint8_t Byte() { return rest_.empty() ? Fail() : Bytes(1)[0]; }
  uint64_t Fixed();
  std::string_view Text() { return Bytes(Varint()); }
  // The length of a list whose entries take at least `entry_size` bytes.
  size_t Count(size_t entry_size) { return Varint(rest_.size() / entry_size); }

 private:
  uint64_t Fail() {
    ok_ = false;
    rest_ = {};
    return 0;
  }

  std::string_view rest_;
  bool ok_ = true;
};

// A manifest and a journal record open with their version. kFailedPrecondition for a newer one.
void AppendVersion(std::string& out, bool has_stubs = false);
absl::StatusOr<uint32_t> ReadVersion(ByteReader& reader);

uint64_t Checksum(std::string_view bytes);
// Appends the checksum of `bytes`.
void Seal(std::string& bytes);
// What was sealed, unless it has changed.
std::optional<std::string_view> Unseal(std::string_view sealed);
// The checksum that `sealed` claims to have.
uint64_t SealOf(std::string_view sealed);

// A header opens each of our files. It is within one sector, so it can be overwritten in place
// atomically, and on a full disk. `magic` has eight bytes.
constexpr size_t HeaderSize(size_t fields) { return (4 + fields) * kFixedSize; }
std::string EncodeHeader(std::string_view magic, std::span<const uint64_t> fields,
                         uint64_t version = kFormatVersion);
// kFailedPrecondition for a newer format, and kDataLoss for anything else that is wrong.
absl::Status DecodeHeader(std::string_view bytes, std::string_view magic,
                          std::span<uint64_t> fields);

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_FORMAT_ENCODING_H_
