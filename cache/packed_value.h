// Values in the compressed form that a cache keeps cold ones in, for whoever saves and restores
// them.

#ifndef SLABCACHED_CACHE_PACKED_VALUE_H_
#define SLABCACHED_CACHE_PACKED_VALUE_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

struct ZSTD_DDict_s;

namespace slabcached::cache {

// Only values of these sizes are packed. Shorter ones may be counters.
inline constexpr size_t kSmallestPacked = 65;
inline constexpr size_t kLargestPacked = (size_t{1} << 17) - 1;

// A zstd dictionary. It holds fragments of one tenant's values, so it is as secret as they are. It
// never changes, and is safe from any thread.
class Dictionary {
 public:
  static constexpr size_t kLargest = size_t{112} << 10;

  // Null if the bytes are not a dictionary.
  static std::shared_ptr<const Dictionary> Parse(std::string bytes);
  Dictionary(const Dictionary&) = delete;
  Dictionary& operator=(const Dictionary&) = delete;
  ~Dictionary();

  std::string_view bytes() const { return bytes_; }
  // XXH3-64 of the bytes.
  uint64_t id() const { return id_; }
  // All that it takes of memory, and about what one of so many bytes would.
  size_t footprint() const;
  static size_t FootprintFor(size_t bytes);
  const ZSTD_DDict_s* tables() const { return tables_; }

 private:
  explicit Dictionary(std::string bytes);

  const std::string bytes_;
  const uint64_t id_;
  ZSTD_DDict_s* const tables_;
};

struct PackedValue {
  // Null for a value that was packed without one.
  std::shared_ptr<const Dictionary> dictionary;
  // The content of one compressed zstd block (RFC 8878), without a header.
  std::string_view bytes;
  uint32_t size = 0;  // Unpacked.

  // Writes `size` bytes and never more. False if they are not exactly what `bytes` unpack to.
  bool UnpackTo(char* out) const;

  // The `bytes` within a zstd frame. Nothing unless its headers say only what UnpackTo takes for
  // granted.
  static std::optional<std::string_view> BytesOf(std::string_view frame);
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_PACKED_VALUE_H_
