// The store that is an embedded RocksDB. A build without RocksDB links rocksdb_absent.cc instead.

#ifndef SLABCACHED_SNAPSHOT_STORES_ROCKSDB_STORE_H_
#define SLABCACHED_SNAPSHOT_STORES_ROCKSDB_STORE_H_

#include <array>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "snapshot/store.h"

namespace slabcached::snapshot {

// The small file, beside the database, that says which generation is published.
inline constexpr char kRocksDbHeadName[] = "rocksdb.head";
inline constexpr std::string_view kRocksDbHeadMagic = "SLABHEAD";

// Its fields. kPublished is a generation, or 0 for none. Its journal has at least kRecords records.
enum RocksDbHeadField { kPublished, kRecords, kLastBegun, kHeadFields };
using RocksDbHead = std::array<uint64_t, kHeadFields>;

// An error if this build has no RocksDB.
absl::Status CheckRocksDbIsBuiltIn();

// Uses the names that start with "rocksdb" in `folder`. Changes nothing. Refuses a newer format.
absl::StatusOr<std::unique_ptr<Store>> OpenRocksDbStore(const std::string& folder);

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_STORES_ROCKSDB_STORE_H_
