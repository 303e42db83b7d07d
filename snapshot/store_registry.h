// The kinds of store that a program offers, by name. A registry is a plain value, which the program
// makes and passes to whatever opens stores. docs/snapshots.md says how to write a store.

#ifndef SLABCACHED_SNAPSHOT_STORE_REGISTRY_H_
#define SLABCACHED_SNAPSHOT_STORE_REGISTRY_H_

#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "snapshot/settings.h"
#include "snapshot/store.h"

namespace slabcached::snapshot {

// A key of the store's own in `[snapshot]`.
struct StoreOption {
  // In lower case, of letters, digits, `_` and `.`.
  std::string key;
  bool required = false;
  // In a config file, a relative path is then under the file's folder.
  bool is_path = false;
  // What is wrong with a value, if anything. The caller names the key.
  std::function<absl::Status(const std::string& value)> check{};
};

struct StoreRequest {
  // The server's local snapshot folder, which exists and is locked. The store may keep files there
  // under names that start with its own, or ignore it.
  std::string folder;
  // They have passed StoreType::Check.
  StoreOptions options{};
  // If false, only reads will follow.
  bool writable = true;
};

struct StoreType {
  // As in `store = "NAME"`: up to 32 lower-case letters, digits, `_` and `-`.
  std::string name;
  std::vector<StoreOption> options{};
  // For what no one option's check can tell. Neither kind of check may touch the store: they also
  // run beside a server that has it open.
  std::function<absl::Status(const StoreOptions&)> check{};
  // Leaves a snapshot as it is. Damage is for the reads to report, since an error here stops the
  // server. A store that lives outside the folder must refuse while another has it open to write.
  std::function<absl::StatusOr<std::unique_ptr<Store>>(const StoreRequest&)> open{};

  // Refuses a key that is unknown or missing, and whatever the checks refuse.
  absl::Status Check(const StoreOptions& given) const;
};

class StoreRegistry {
 public:
  explicit StoreRegistry(StoreType first);

  // A copy that also has `type`. Like the constructor, it aborts with the cause if the type is
  // malformed or its name is taken.
  [[nodiscard]] StoreRegistry With(StoreType type) const;

  // The error lists the names that there are. The type lasts as long as the registry.
  absl::StatusOr<const StoreType*> Find(std::string_view name) const;
  // The store of a new folder for which none is named: the first that passes its checks with no
  // options, or else the very first.
  const StoreType& Default() const;
  // In the order of their adding.
  const std::vector<StoreType>& types() const { return types_; }

 private:
  void Add(StoreType type);

  std::vector<StoreType> types_;
};

// Whether a store could have this name.
bool IsStoreName(std::string_view name);

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_STORE_REGISTRY_H_
