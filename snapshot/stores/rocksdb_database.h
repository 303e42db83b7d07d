// RocksDB as snapshots use it: few settings, little memory, private files, and keys that are pairs
// of numbers. Only rocksdb_database.cc sees RocksDB's headers.

#ifndef SLABCACHED_SNAPSHOT_STORES_ROCKSDB_DATABASE_H_
#define SLABCACHED_SNAPSHOT_STORES_ROCKSDB_DATABASE_H_

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace slabcached::snapshot {

struct DatabaseKey {
  uint64_t generation = 0;
  uint64_t number = 0;
};

// Writes a file of blocks for Database::Ingest, with no memtable and no log. Keys must ascend.
class TableWriter {
 public:
  static absl::StatusOr<std::unique_ptr<TableWriter>> Create(const std::string& path);
  virtual ~TableWriter() = default;

  virtual absl::Status Add(DatabaseKey key, std::string_view block) = 0;
  // Syncs the file.
  virtual absl::Status Finish() = 0;
};

// Blocks are only ever ingested and records only ever put, so each has its own column family:
// RocksDB 7.8 cannot safely mix the two in one. Safe from any thread.
class Database {
 public:
  // Unless `writable`, no file is changed. A writable one is made if it is missing.
  static absl::StatusOr<std::unique_ptr<Database>> Open(const std::string& path, bool writable);
  virtual ~Database() = default;

  // kNotFound if there is no such key; kFailedPrecondition for a lack of permission, descriptors or
  // memory.
  virtual absl::Status GetBlock(DatabaseKey key, std::string& block) = 0;
  virtual absl::Status GetRecord(DatabaseKey key, std::string& record) = 0;
  // Both are durable on return. Ingest moves the files.
  virtual absl::Status Ingest(const std::vector<std::string>& tables) = 0;
  virtual absl::Status PutRecord(DatabaseKey key, std::string_view record) = 0;
  // Gives back the space of every earlier generation.
  virtual absl::Status RemoveBefore(uint64_t generation) = 0;
  // Gives back the space of every other generation's blocks, quickly.
  virtual absl::Status RemoveBlocksExcept(uint64_t generation) = 0;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_STORES_ROCKSDB_DATABASE_H_
