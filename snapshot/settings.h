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
  // From the end of one save to the start of the next. Zero turns timed saves off.
  std::chrono::milliseconds interval = std::chrono::minutes(10);
  // Nothing is restored after a longer downtime. Zero means no limit.
  std::chrono::milliseconds max_age = std::chrono::hours(1);
  AfterCrash after_crash = AfterCrash::kRestore;
  // Any store of the registry. It beats `store`.
  std::string store_name{};
  // Only for a store that is named.
  StoreOptions store_options{};

  bool operator==(const Settings&) const = default;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_SETTINGS_H_
