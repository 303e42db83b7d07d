// What to replay: tenants, their traffic and their quotas, as plain values.

#ifndef SLABCACHED_BENCH_REPLAY_WORKLOAD_H_
#define SLABCACHED_BENCH_REPLAY_WORKLOAD_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "bench/records.h"
#include "tenants/tenant.h"

namespace slabcached::bench::replay {

struct TtlShare {
  uint32_t seconds = 0;  // 0 never expires.
  double share = 1;
};

// A tenant's traffic during one phase. Shares of requests run from 0 to 1.
struct Traffic {
  double from = 0;   // The part of the run that is over when the phase starts.
  double share = 1;  // Of all requests, against the other tenants' shares.

  uint64_t keys = 100'000;
  double zipf = 1;
  uint32_t key_set = 0;  // Phases with different sets have no key in common.
  uint32_t key_size = 20;
  double one_hit = 0;
  double scan = 0;
  uint64_t scan_keys = 1'000'000;
  double drift = 0;  // How many keys the popular ones move on with each request.

  // If set, keys are instead written first, and then visited so often. `delay` is the number of new
  // keys between visits, or with `random_delay` their mean. Only the part `visited` of them is.
  uint32_t visits = 0;
  uint64_t delay = 1000;
  bool random_delay = false;
  double visited = 1;

  uint32_t value_size = 1000;
  double value_spread = 0;  // The standard deviation of the size's logarithm.
  // If set, sizes are instead log-uniform from value_size to this.
  uint32_t value_size_max = 0;
  std::vector<TtlShare> ttls{TtlShare{}};

  double writes = 0;
  double deletes = 0;
  double adds = 0;
  double increments = 0;
  double touches = 0;
};

enum class TraceFormat : uint8_t { kDetect, kKeys, kTwitter };

struct TenantSpec {
  tenants::TenantOptions options;
  std::string prefix;
  // In process: the tenant whose cache it uses, if it has none of its own.
  std::string within;
  // Empty for a synthetic tenant; "-" is standard input.
  std::string trace;
  TraceFormat format = TraceFormat::kDetect;
  // A file of records. Each key gets one of them as its value, whatever size the traffic gives.
  std::string values;
  std::shared_ptr<const Records> records;
  bool fill = true;  // Whether a miss is then stored.
  // At least one, the first from 0, ascending.
  std::vector<Traffic> phases{Traffic{}};

  const std::string& name() const { return options.name; }
};

struct Workload {
  uint64_t memory = uint64_t{64} << 20;
  size_t page_size = 0;
  // Unset, the run ends with its traces.
  std::optional<uint64_t> requests;
  // Requests a second, by the fake clock in process and by the real one against servers.
  std::optional<double> rate;
  std::optional<double> max_seconds;
  double count_last = 1;
  uint64_t seed = 1;
  std::vector<TenantSpec> tenants;
};

}  // namespace slabcached::bench::replay

#endif  // SLABCACHED_BENCH_REPLAY_WORKLOAD_H_
