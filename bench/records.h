#ifndef SLABCACHED_BENCH_RECORDS_H_
#define SLABCACHED_BENCH_RECORDS_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"

namespace slabcached::bench {

// Real values for benchmarks, from a file with one on each line.
class Records {
 public:
  // The file is as LineReader takes it, and is held in memory.
  static absl::StatusOr<std::shared_ptr<const Records>> Read(const std::string& path);

  // Numbers past the last record start over.
  std::string_view At(uint64_t number) const {
    const size_t index = number % (starts_.size() - 1);
    return {bytes_.data() + starts_[index], starts_[index + 1] - starts_[index]};
  }

 private:
  std::string bytes_;
  std::vector<size_t> starts_{0};
};

}  // namespace slabcached::bench

#endif  // SLABCACHED_BENCH_RECORDS_H_
