// What the load generator asks for: a seeded stream of gets and sets on 20-byte keys.

#ifndef SLABCACHED_BENCH_LOAD_WORKLOAD_H_
#define SLABCACHED_BENCH_LOAD_WORKLOAD_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "bench/load/wire.h"
#include "bench/random.h"
#include "bench/records.h"

namespace slabcached::bench {

struct WorkloadOptions {
  Protocol protocol = Protocol::kText;
  uint64_t keys = 100'000;  // Over all tenants, and at least one for each.
  double zipf = 0;          // 0 is uniform.
  uint64_t value_bytes = 100;
  // If less, sizes are spread from here to `value_bytes`, evenly in their logarithm.
  uint64_t smallest_value_bytes = UINT64_MAX;
  // If set, each key has one of these instead of random bytes.
  std::shared_ptr<const Records> records;
  uint64_t keys_per_get = 1;
  double set_fraction = 0;
  // Keys start with `t000:`, `t001:` and so on, for up to 1,000 tenants.
  uint64_t tenants = 1;
  uint64_t first_prefix = 0;
  // Stores every key once, in order, and then has no more requests.
  bool fill = false;
  uint64_t seed = 1;
};

class Workload {
 public:
  static constexpr uint64_t kAnyTenant = UINT64_MAX;

  using Key = std::array<char, 20>;

  explicit Workload(const WorkloadOptions& options);

  // Appends a request for keys of `tenant`, and returns whether there was one.
  bool Next(uint64_t tenant, std::string& out);
  // The first key of that request.
  const Key& last_key() const { return keys_[0]; }
  void Store(const Key& key, std::string& out);

  uint64_t keys_read() const { return keys_read_; }
  uint64_t keys_written() const { return keys_written_; }

 private:
  std::string_view Format(uint64_t tenant, uint64_t number, Key& key) const;
  std::string_view Draw(uint64_t tenant, Key& key);
  size_t SizeOf(std::string_view key) const;
  bool NextOfFill(uint64_t tenant, std::string& out);

  const WorkloadOptions options_;
  const uint64_t keys_per_tenant_;
  const Noise noise_;
  const Zipf zipf_;
  Random random_;
  std::vector<Key> keys_;
  std::vector<std::string_view> key_views_;
  std::vector<uint64_t> filled_;  // By tenant.
  uint64_t keys_read_ = 0;
  uint64_t keys_written_ = 0;
};

}  // namespace slabcached::bench

#endif  // SLABCACHED_BENCH_LOAD_WORKLOAD_H_
