// The items' part of an upgrade. The old process gives and the new one takes, over one connected
// stream socket, in the protocol that also warms another server. Tenants are matched by name.
//
//   new: Taker::Create                    while the old process still serves
//   old: stops serving, its maintenance and its snapshots; GiveItems
//   new: Taker::Begin; serves; when done(), starts its maintenance

#ifndef SLABCACHED_SERVER_PEER_HANDOVER_H_
#define SLABCACHED_SERVER_PEER_HANDOVER_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <string_view>

#include "absl/status/status.h"
#include "base/log.h"
#include "tenants/registry.h"

namespace slabcached::peer {

// Blocks while it answers the taker's fetches and streams every item, each class's hottest first.
// What has been sent leaves memory, and its pages go back to the kernel. Nothing else may use the
// registry's caches, and they have no Backup. An error means that the taker went away early.
absl::Status GiveItems(int socket, tenants::Registry& registry);

// Safe from any thread. The registry and the log must outlive it.
class Taker {
 public:
  // The callbacks run on the taker's thread, under no lock. Each may be empty.
  struct Options {
    uint32_t lane = 0;
    // False leaves the item out.
    std::function<bool(const tenants::Tenant&, std::string_view key)> wants{};
    // Whether items that were saved in the old process are marked as saved here.
    std::function<bool(const tenants::Tenant&)> keeps_saved{};
    // For each such item of such a tenant, once: whether it went in with its mark.
    std::function<void(tenants::Tenant&, std::string_view key, bool taken)> on_saved{};
  };
  struct Progress {
    uint64_t items = 0;  // That the old process had.
    uint64_t received = 0;
    uint64_t no_room = 0;
  };

  // Owns the socket. From now on, a key that changes here takes no copy.
  static std::unique_ptr<Taker> Create(int socket, tenants::Registry& registry, Options options,
                                       base::Log& log);
  // Gives up what has not arrived.
  virtual ~Taker() = default;

  // Blocks until the giver has described its tenants, which takes one round trip once GiveItems
  // runs. On an error, or after two seconds, the taker is done and the caches start cold.
  virtual absl::Status Begin() = 0;
  // Whether no more will come: all is in, or the giver has died.
  virtual bool done() const = 0;
  // Blocks until then. An error says why some items never came.
  virtual absl::Status Await() = 0;
  virtual Progress progress() const = 0;
};

}  // namespace slabcached::peer

#endif  // SLABCACHED_SERVER_PEER_HANDOVER_H_
