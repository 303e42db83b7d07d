// A key whose prefix is given to another tenant may have an older value there, from before its
// writes went elsewhere. Such values are removed before they can be read.

#ifndef SLABCACHED_SERVER_PROTOCOL_ACCESS_REROUTING_H_
#define SLABCACHED_SERVER_PROTOCOL_ACCESS_REROUTING_H_

#include <functional>
#include <set>
#include <string>
#include <string_view>

#include "server/protocol/access/directory.h"
#include "server/protocol/interface/settings.h"

namespace slabcached::protocol {

// The tenants that get keys which went to another before.
std::set<std::string> GainersOfKeys(const Prefixes& before, const Prefixes& after);

// Whether an item that a tenant held under the prefixes `before` may stay. Empty if all may. It
// cannot look for rivals as DropReroutedItems does, so it assumes them.
using ItemFilter = std::function<bool(std::string_view tenant, std::string_view key)>;
ItemFilter FilterOfRerouted(const Prefixes& before, const Prefixes& after);

// For a `directory` that is not in use yet, whose tenants were reached by the prefixes `before`.
// Blocks while it walks the items of each tenant that gains keys.
void DropReroutedItems(const Prefixes& before, const Directory& directory);

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_ACCESS_REROUTING_H_
