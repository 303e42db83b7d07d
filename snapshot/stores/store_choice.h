// Which store someone has asked for.

#ifndef SLABCACHED_SNAPSHOT_STORES_STORE_CHOICE_H_
#define SLABCACHED_SNAPSHOT_STORES_STORE_CHOICE_H_

#include <optional>
#include <string>

#include "absl/status/status.h"
#include "snapshot/errors.h"
#include "snapshot/settings.h"
#include "snapshot/store_registry.h"

namespace slabcached::snapshot {

struct StoreChoice {
  // Empty leaves it to the folder.
  std::string name{};
  StoreOptions options{};

  // `name` beats `kind`.
  static StoreChoice Of(std::optional<StoreKind> kind, const std::string& name,
                        const StoreOptions& options) {
    return {name.empty() && kind ? std::string(StoreKindName(*kind)) : name, options};
  }

  // All that can be told without the folder.
  absl::Status Check(const StoreRegistry& stores) const {
    if (name.empty()) {
      if (options.empty()) return absl::OkStatus();
      return absl::InvalidArgumentError("a store's options need the store's name");
    }
    const absl::StatusOr<const StoreType*> type = stores.Find(name);
    if (type.ok()) return (*type)->Check(options);
    return Within("unknown snapshot store", type.status());
  }
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_STORES_STORE_CHOICE_H_
