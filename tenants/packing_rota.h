#ifndef SLABCACHED_TENANTS_PACKING_ROTA_H_
#define SLABCACHED_TENANTS_PACKING_ROTA_H_

#include <chrono>
#include <unordered_map>

#include "absl/functional/function_ref.h"
#include "base/clock.h"
#include "cache/compression/compressor.h"
#include "tenants/page_broker.h"

namespace slabcached::tenants {

// Shares one thread's time for compression evenly among the tenants that have work. For one thread
// at a time.
class PackingRota {
 public:
  PackingRota(PageBroker& broker, const base::Clock& clock) : broker_(broker), clock_(clock) {}

  // Gives each tenant a turn of about `turn`. One that has overrun, as by training a dictionary,
  // sits out until the others have had as much. `go_on` is asked after each turn. True if there was
  // work.
  bool Round(std::chrono::nanoseconds turn, absl::FunctionRef<bool()> go_on);

 private:
  bool ShortOfMemory(const PageAccount& account) const;

  PageBroker& broker_;
  const base::Clock& clock_;
  cache::Compressor compressor_;
  // The pointers only tell tenants apart.
  std::unordered_map<const Tenant*, std::chrono::nanoseconds> overruns_;
};

}  // namespace slabcached::tenants

#endif  // SLABCACHED_TENANTS_PACKING_ROTA_H_
