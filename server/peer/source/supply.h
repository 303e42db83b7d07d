// One tenant's items, as one peer takes them. For one thread at a time.

#ifndef SLABCACHED_SERVER_PEER_SOURCE_SUPPLY_H_
#define SLABCACHED_SERVER_PEER_SOURCE_SUPPLY_H_

#include <memory>
#include <string>
#include <utility>

#include "cache/item_view.h"
#include "tenants/tenant.h"

namespace slabcached::peer {

// What has gone out of date.
struct Changes {
  std::string keys;  // As the body of a kChanged frame.
  bool all = false;
};

class Supply {
 public:
  explicit Supply(std::shared_ptr<tenants::Tenant> tenant) : tenant_(std::move(tenant)) {}
  virtual ~Supply() = default;

  tenants::Tenant& tenant() const { return *tenant_; }

  // Whether the items leave for a process that takes this one's place, with its disks.
  virtual bool hands_over() const = 0;
  // The visitors may run under a lock.
  virtual void Get(cache::Caller caller, cache::Key key, const cache::FetchedValue* fetched,
                   cache::ItemVisitor visit) = 0;
  // Visits the next few items, if any. False once all have been.
  virtual bool Step(cache::Tick now, cache::ItemVisitor visit) = 0;
  // After it has been described, and whenever the copy is to start again.
  virtual void Rewind(cache::Tick /*now*/) {}
  // Those since the last call.
  virtual Changes TakeChanges(cache::Caller /*caller*/) { return {}; }

 private:
  const std::shared_ptr<tenants::Tenant> tenant_;
};

}  // namespace slabcached::peer

#endif  // SLABCACHED_SERVER_PEER_SOURCE_SUPPLY_H_
