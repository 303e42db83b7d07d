// What an operator asks about a tenant's keys, and the answers. Keys are their own bytes here.

#ifndef SLABCACHED_SERVER_KEYS_LISTING_H_
#define SLABCACHED_SERVER_KEYS_LISTING_H_

#include <cstddef>
#include <cstdint>
#include <string>
#include <utility>
#include <vector>

namespace slabcached::keys {

struct Question {
  std::string tenant;
  std::string prefix{};  // Only keys that start so count.
  std::string route{};   // The tenant's own prefix, which tells none of its keys apart.
  // A key's group ends after the first of these that follows both, or else before a digit.
  char delimiter = ':';
  size_t rows = 20;
};

struct Traffic {
  uint64_t hits = 0;
  uint64_t misses = 0;
  uint64_t writes = 0;
  uint64_t value_bytes = 0;

  uint64_t weight() const { return hits + misses + writes; }
  void operator+=(const Traffic& more) {
    hits += more.hits;
    misses += more.misses;
    writes += more.writes;
    value_bytes += more.value_bytes;
  }
};

struct Holding {
  uint64_t items = 0;
  uint64_t value_bytes = 0;   // As clients see them.
  uint64_t memory_bytes = 0;  // As they are held, with keys and headers.

  uint64_t weight() const { return memory_bytes; }
  void operator+=(const Holding& more) {
    items += more.items;
    value_bytes += more.value_bytes;
    memory_bytes += more.memory_bytes;
  }
};

template <typename Figures>
using Rows = std::vector<std::pair<std::string, Figures>>;

// Its figures are those of the sample.
template <typename Figures>
struct Listing {
  double share = 1;  // Of the requests or items, that the sample has.
  Figures total{};
  Rows<Figures> keys{};
  Rows<Figures> prefixes{};
};

struct HotKeys : Listing<Traffic> {
  double seconds = 0;
};
using BigKeys = Listing<Holding>;

}  // namespace slabcached::keys

#endif  // SLABCACHED_SERVER_KEYS_LISTING_H_
