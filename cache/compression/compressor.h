#ifndef SLABCACHED_CACHE_COMPRESSION_COMPRESSOR_H_
#define SLABCACHED_CACHE_COMPRESSION_COMPRESSOR_H_

#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "cache/packed_value.h"

struct ZSTD_CCtx_s;
struct ZSTD_CDict_s;

namespace slabcached::cache {

// Whether the bytes are spread as evenly as those of compressed or encrypted data.
bool LooksRandom(std::string_view value);

// Values, one after another.
struct Samples {
  std::string bytes;
  std::vector<size_t> sizes;

  void Add(std::string_view value) {
    bytes += value;
    sizes.push_back(value.size());
  }
};

// A dictionary of at most `size` bytes for values like these, or null if they do not give one. It
// takes some milliseconds for each megabyte of them.
std::shared_ptr<const Dictionary> Train(const Samples& samples, size_t size);

// Packs values, for any number of caches. Packing with a dictionary takes tables several times its
// size, so those are kept here, for the dictionaries last used. For one thread at a time.
class Compressor {
 public:
  Compressor();
  ~Compressor();

  // For PackedValue::bytes, and valid until the next call. Nothing if that is over `most` bytes.
  std::optional<std::string_view> Pack(std::string_view value,
                                       const std::shared_ptr<const Dictionary>& dictionary,
                                       size_t most);
  // Frees the tables of dictionaries that are gone.
  void Tidy();

 private:
  struct Free {
    void operator()(ZSTD_CCtx_s* context) const;
    void operator()(ZSTD_CDict_s* tables) const;
  };
  struct Prepared {
    std::weak_ptr<const Dictionary> dictionary;
    std::unique_ptr<ZSTD_CDict_s, Free> tables;  // They point into the dictionary.
  };

  const ZSTD_CDict_s* TablesFor(const std::shared_ptr<const Dictionary>& dictionary);

  std::unique_ptr<ZSTD_CCtx_s, Free> context_;
  std::vector<Prepared> prepared_;  // The last used last.
  std::string frame_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_COMPRESSION_COMPRESSOR_H_
