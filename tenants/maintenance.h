#ifndef SLABCACHED_TENANTS_MAINTENANCE_H_
#define SLABCACHED_TENANTS_MAINTENANCE_H_

#include <memory>

#include "tenants/registry.h"

namespace slabcached::tenants {

// The background work for all tenants of a registry, which must outlive it. The maintainer resizes
// hash tables, learns classes, sets horizons and moves pages; the crawler frees
// expired and flushed items; the packer compresses cold values. All sleep when there is nothing to
// do. Call it from one thread.
class Maintenance {
 public:
  explicit Maintenance(Registry& registry);
  // Stops the threads.
  ~Maintenance();

  void Start();
  void Stop();

  // Instead of Start, for tests and trace replay: does all the work that is due, on this thread.
  void RunOnce();

 private:
  class Workers;
  const std::unique_ptr<Workers> workers_;
};

}  // namespace slabcached::tenants

#endif  // SLABCACHED_TENANTS_MAINTENANCE_H_
