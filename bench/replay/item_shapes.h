// Gives keys the value sizes and TTLs that a phase asks for. A key always gets the same ones.

#ifndef SLABCACHED_BENCH_REPLAY_ITEM_SHAPES_H_
#define SLABCACHED_BENCH_REPLAY_ITEM_SHAPES_H_

#include <cstdint>
#include <vector>

#include "bench/replay/batch.h"
#include "bench/replay/workload.h"

namespace slabcached::bench::replay {

class ItemShapes {
 public:
  explicit ItemShapes(const Traffic& traffic);

  void Describe(Request& request) const {
    request.value_size = sizes_[(request.key_hash >> 32) * sizes_.size() >> 32];
    request.ttl = ttls_[(request.key_hash & UINT32_MAX) * ttls_.size() >> 32];
  }

 private:
  // Equally likely draws from each distribution.
  std::vector<uint32_t> sizes_;
  std::vector<uint32_t> ttls_;
};

}  // namespace slabcached::bench::replay

#endif  // SLABCACHED_BENCH_REPLAY_ITEM_SHAPES_H_
