// Makes random requests that between them use every option.

#ifndef SLABCACHED_TESTS_CACHE_RANDOM_REQUESTS_H_
#define SLABCACHED_TESTS_CACHE_RANDOM_REQUESTS_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>

#include "bench/random.h"
#include "cache/options.h"
#include "cache/requests.h"

namespace slabcached::cache {

class RandomRequests {
 public:
  RandomRequests(uint64_t seed, size_t max_value_size)
      : random_(seed), max_value_size_(max_value_size) {}

  // What the next requests are relative to: the time, and the CAS value of their item.
  void Aim(Tick now, uint64_t cas) {
    now_ = now;
    cas_ = cas;
  }

  // Empty, a number, small, pinnable, chained or too large. Valid until the next value or Store.
  const std::string& Value();
  Tick Expiry();

  FetchRequest Fetch();
  StoreRequest Store();
  DeleteRequest Delete();
  ArithmeticRequest Arithmetic();
  Tuning NewTuning();

 private:
  template <typename T>
  std::optional<T> Maybe(double chance, T value) {
    return random_.Chance(chance) ? std::optional(value) : std::nullopt;
  }
  std::optional<uint64_t> IfCas() { return Maybe(0.25, cas_ + random_.Below(5) / 2 - 1); }
  std::optional<uint64_t> NewCas() { return Maybe(0.1, random_.Next() >> random_.Below(64)); }
  size_t ValueSize();

  bench::Random random_;
  const size_t max_value_size_;
  Tick now_ = 0;
  uint64_t cas_ = 0;
  std::string value_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_TESTS_CACHE_RANDOM_REQUESTS_H_
