// A cache alone in a small pool, on a fake clock, with short forms of its commands.

#ifndef SLABCACHED_TESTS_CACHE_TEST_CACHE_H_
#define SLABCACHED_TESTS_CACHE_TEST_CACHE_H_

#include <memory>
#include <optional>
#include <string>

#include "base/clock.h"
#include "cache/cache.h"
#include "cache/housekeeper.h"
#include "cache/page_pool.h"
#include "cache/page_source.h"

namespace slabcached::cache {

inline constexpr size_t kKiB = 1024;
inline constexpr size_t kMiB = 1024 * kKiB;

// Ten bytes long.
inline std::string NumberedKey(size_t number) { return std::to_string(1'000'000'000 + number); }

struct TestCache {
  TestCache(size_t memory, size_t page_size, CacheOptions options = {.hash_seed = 1})
      : pool(*PagePool::Create(memory, page_size)), source(*pool), cache(options, source, clock) {}
  ~TestCache() { cache.housekeeper().CheckInvariants(); }

  Outcome Set(const std::string& key, const std::string& value, int64_t exptime = 0) {
    const Caller caller = cache.Now();
    const Tick expiry = ExpiryFromExptime(exptime, caller.now, clock);
    return cache.Store(caller, cache.Hash(key), {.value = value, .expiry = expiry}).outcome;
  }
  // Sets the numbered keys from `begin` up to `end`, and returns how many were stored.
  size_t Fill(size_t begin, size_t end, size_t value_size, int64_t exptime = 0) {
    const std::string value(value_size, 'v');
    size_t stored = 0;
    for (size_t i = begin; i < end; ++i)
      stored += Set(NumberedKey(i), value, exptime) == Outcome::kOk;
    return stored;
  }

  std::optional<std::string> Get(const std::string& key) {
    std::optional<std::string> value;
    cache.Get(cache.Now(), cache.Hash(key),
              [&](const ItemView& item) { value = item.value().ToString(); });
    return value;
  }
  size_t CountHits(size_t begin, size_t end) {
    size_t hits = 0;
    for (size_t i = begin; i < end; ++i) hits += Get(NumberedKey(i)).has_value();
    return hits;
  }
  ItemHandle Pin(const std::string& key) {
    ItemHandle handle;
    cache.Get(cache.Now(), cache.Hash(key), [&](const ItemView& item) { handle = item.Pin(); });
    return handle;
  }
  // Does not count as a read.
  std::optional<ItemInfo> Peek(const std::string& key) {
    std::optional<ItemInfo> info;
    cache.Fetch(cache.Now(), cache.Hash(key), {.kind = FetchRequest::Kind::kPeek},
                [&](const ItemView& item, const FetchEffect&) { info = item.info(); });
    return info;
  }

  void Maintain() {
    while (cache.housekeeper().Maintain(cache.Now().now)) {
    }
  }
  Crawler::Work Crawl() {
    return cache.housekeeper().Crawl(cache.Now(), [] { return true; });
  }

  base::FakeClock clock;
  std::unique_ptr<PagePool> pool;
  PageSource source;
  Cache cache;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_TESTS_CACHE_TEST_CACHE_H_
