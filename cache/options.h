#ifndef SLABCACHED_CACHE_OPTIONS_H_
#define SLABCACHED_CACHE_OPTIONS_H_

#include <cstddef>
#include <cstdint>
#include <optional>

namespace slabcached::cache {

// Settings that can change while a cache runs.
struct Tuning {
  // False gives one plain LRU, reported as COLD.
  bool segmented = true;
  // Written items that make up less than this share of a class are evicted last.
  uint32_t hot_percent = 2;
  // Once WARM has more than this share of a class, new items are kept as long as its own.
  uint32_t warm_percent = 98;
  // New items with a shorter TTL, in seconds, enter TEMP. 0 turns TEMP off.
  uint32_t temporary_ttl = 61;
  // Whether expired items are freed in the background.
  bool crawler = true;
  // Whether the rebalancer moves pages between this cache's classes.
  bool automove = true;
  bool learn_classes = true;
  // Whether cold values are packed when memory is short, and a sample shows a gain.
  bool compression = true;

  bool operator==(const Tuning&) const = default;
};

// Settings that are fixed when a cache is made.
struct CacheOptions {
  // The smallest chunk is the item header plus this (-n).
  size_t min_payload = 48;
  double growth_factor = 1.25;
  // Larger items are chained. At most half a page and 512 KiB, which 0 stands for.
  size_t largest_chunk = 0;
  size_t max_value_size = size_t{1} << 20;
  // The hash table never has fewer than 2^hash_power buckets.
  uint32_t hash_power = 0;
  // Random unless given.
  std::optional<uint64_t> hash_seed{};
  Tuning tuning{};

  bool operator==(const CacheOptions&) const = default;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_OPTIONS_H_
