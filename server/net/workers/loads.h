// How busy each worker is, and which connection a busy one should give to another.

#ifndef SLABCACHED_SERVER_NET_WORKERS_LOADS_H_
#define SLABCACHED_SERVER_NET_WORKERS_LOADS_H_

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

namespace slabcached::net {

// Safe from any thread.
class Loads {
 public:
  using Time = std::chrono::steady_clock::time_point;
  // A worker that has anything to do reports this often.
  static constexpr std::chrono::milliseconds kPeriod{250};

  struct Move {
    size_t connection;
    uint32_t to;
  };

  explicit Loads(size_t workers) : entries_(workers) {}

  // `load` is the share of a core that the worker has used in the last period, and `work` what each
  // of its connections has done, in any unit. A move always leaves the two workers more even.
  std::optional<Move> Report(uint32_t worker, double load, std::span<const uint64_t> work,
                             Time now);
  // If not, `work` does not matter.
  static bool IsBusy(double load) { return load >= kBusy; }

 private:
  static constexpr double kBusy = 0.3;

  struct Entry {
    std::atomic<double> load{0};
    std::atomic<Time> at{};
  };

  std::vector<Entry> entries_;
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_WORKERS_LOADS_H_
