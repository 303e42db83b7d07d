// Values that compress as real records do: little alone, and well with a dictionary of their kind.

#ifndef SLABCACHED_TESTS_CACHE_RECORDS_H_
#define SLABCACHED_TESTS_CACHE_RECORDS_H_

#include <cstddef>
#include <cstdint>
#include <string>

#include "bench/random.h"

namespace slabcached::cache {

// Records of one `kind` share their field names and the words that the fields take.
inline std::string Record(uint64_t kind, uint64_t number, size_t size) {
  bench::Random random(number);
  std::string text = "{";
  const auto add_word = [&](uint64_t word) {
    bench::Random letters(bench::Mix(kind) + word);
    for (int i = 0; i < 12; ++i) text += static_cast<char>('a' + letters.Below(26));
  };
  for (uint64_t field = 0; text.size() < size; field = (field + 1) % 64) {
    add_word(field * 100);
    text += '=';
    add_word(field * 100 + 1 + random.Below(4));
    if (field % 8 == 0) text += std::to_string(random.Below(1'000'000));
    text += ';';
  }
  text.resize(size);
  return text;
}

inline std::string RandomBytes(uint64_t number, size_t size) {
  bench::Random random(number);
  std::string bytes(size, '\0');
  for (char& byte : bytes) byte = static_cast<char>(random.Next());
  return bytes;
}

}  // namespace slabcached::cache

#endif  // SLABCACHED_TESTS_CACHE_RECORDS_H_
