#ifndef SLABCACHED_SNAPSHOT_SETTINGS_H_
#define SLABCACHED_SNAPSHOT_SETTINGS_H_

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace slabcached::snapshot {

enum class StoreKind : uint8_t { kRocksDb, kFile };
enum class AfterCrash : uint8_t { kRestore, kDiscard };

// "rocksdb" or "file".
constexpr std::string_view StoreKindName(StoreKind kind) {
  return kind == StoreKind::kRocksDb ? "rocksdb" : "file";
}

constexpr std::optional<StoreKind> ParseStoreKind(std::string_view name) {
  for (const StoreKind kind : {StoreKind::kRocksDb, StoreKind::kFile}) {
    if (name == StoreKindName(kind)) return kind;
  }
  return std::nullopt;
}

struct Settings {
  // A folder, for either store. It is made if it is missing.
  std::string path;
  // Unset means the store that the folder already has, or else RocksDB if this build has it.
  std::optional<StoreKind> store{};
  // From the end of one save to the start of the next. Zero turns timed saves off.
  std::chrono::milliseconds interval = std::chrono::minutes(10);
  // Nothing is restored after a longer downtime. Zero means no limit.
  std::chrono::milliseconds max_age = std::chrono::hours(1);
  AfterCrash after_crash = AfterCrash::kRestore;

  bool operator==(const Settings&) const = default;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_SETTINGS_H_
