#ifndef SLABCACHED_SNAPSHOT_SETTINGS_H_
#define SLABCACHED_SNAPSHOT_SETTINGS_H_

#include <chrono>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>

namespace slabcached::snapshot {

// A shorthand for the names of the built-in stores.
enum class StoreKind : uint8_t { kRocksDb, kFile };
// What reports give for any other store, beside its name.
inline constexpr StoreKind kOtherStore{UINT8_MAX};

enum class AfterCrash : uint8_t { kRestore, kDiscard };

// "rocksdb", "file" or "other".
constexpr std::string_view StoreKindName(StoreKind kind) {
  if (kind == kOtherStore) return "other";
  return kind == StoreKind::kRocksDb ? "rocksdb" : "file";
}

constexpr std::optional<StoreKind> ParseStoreKind(std::string_view name) {
  for (const StoreKind kind : {StoreKind::kRocksDb, StoreKind::kFile}) {
    if (name == StoreKindName(kind)) return kind;
  }
  return std::nullopt;
}

// A store's own settings, as text, by key.
using StoreOptions = std::map<std::string, std::string, std::less<>>;

struct Settings {
  // A local folder, whatever the store. It is made if it is missing.
  std::string path;
  // Without this and `store_name`: the store that the folder already has, or else the registry's
  // default, which for the built-in ones is RocksDB if this build has it.
  std::optional<StoreKind> store{};
  // From the end of one save to the start of the next, if anything has changed. Zero turns timed
  // saves off.
  std::chrono::milliseconds interval{};
  // Nothing is restored after a longer downtime. Zero means no limit.
  std::chrono::milliseconds max_age = std::chrono::hours(1);
  AfterCrash after_crash = AfterCrash::kRestore;
  // Any store of the registry. It beats `store`.
  std::string store_name{};
  // Only for a store that is named.
  StoreOptions store_options{};
  // Bytes a second, for writing changed items behind and for the saves that nobody has asked for.
  // Unset is 4 MiB, or the memory's size every half hour if that is more. With zero nothing is
  // written behind, and saves are not held back.
  std::optional<uint64_t> write_budget{};
  // How long Manager::Restore waits for the items. Unset waits for all of them.
  std::optional<std::chrono::milliseconds> restore_wait{};

  bool operator==(const Settings&) const = default;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_SETTINGS_H_
