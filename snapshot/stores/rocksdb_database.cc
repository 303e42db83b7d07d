#include "snapshot/stores/rocksdb_database.h"

#include <rocksdb/convenience.h>
#include <rocksdb/db.h>
#include <rocksdb/file_system.h>
#include <rocksdb/listener.h>
#include <rocksdb/sst_file_writer.h>
#include <rocksdb/table.h>
#include <sys/stat.h>

#include <cerrno>
#include <system_error>

#include "snapshot/errors.h"

namespace slabcached::snapshot {
namespace {

absl::Status Convert(const rocksdb::Status& status) {
  if (status.ok()) return absl::OkStatus();
  const std::string message = "RocksDB: " + status.ToString();
  if (status.IsNotFound()) return absl::NotFoundError(message);
  if (status.IsNoSpace()) return absl::ResourceExhaustedError(message);
  // RocksDB keeps an errno only as text.
  for (const int error : {EACCES, EPERM, EMFILE, ENFILE, ENOMEM}) {
    if (message.find(": " + std::generic_category().message(error)) != std::string::npos) {
      return absl::FailedPreconditionError(message);
    }
  }
  return absl::UnavailableError(message);
}

// Big-endian, so that keys sort as their numbers do.
std::string Encode(DatabaseKey key) {
  std::string bytes;
  for (const uint64_t part : {key.generation, key.number}) {
    for (int shift = 56; shift >= 0; shift -= 8) bytes.push_back(static_cast<char>(part >> shift));
  }
  return bytes;
}

// RocksDB would let everyone read its files. They are in a private folder from the start.
class PrivateFiles final : public rocksdb::FileSystemWrapper {
 public:
  PrivateFiles() : FileSystemWrapper(rocksdb::FileSystem::Default()) {}

  const char* Name() const override { return "PrivateFiles"; }
  rocksdb::IOStatus NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                                    std::unique_ptr<rocksdb::FSWritableFile>* file,
                                    rocksdb::IODebugContext* debug) override {
    return Restrict(path, target()->NewWritableFile(path, options, file, debug));
  }
  rocksdb::IOStatus LockFile(const std::string& path, const rocksdb::IOOptions& options,
                             rocksdb::FileLock** lock, rocksdb::IODebugContext* debug) override {
    return Restrict(path, target()->LockFile(path, options, lock, debug));
  }

 private:
  static rocksdb::IOStatus Restrict(const std::string& path, rocksdb::IOStatus created) {
    if (created.ok()) chmod(path.c_str(), S_IRUSR | S_IWUSR);
    return created;
  }
};

// Errors come back as statuses, and the rest would only grow a file.
class NoLog final : public rocksdb::Logger {
 public:
  NoLog() : Logger(rocksdb::InfoLogLevel::HEADER_LEVEL) {}
  using Logger::Logv;
  void Logv(const char*, va_list) override {}
};

// max_bgerror_resume_count covers only errors that are marked as retryable. After a full disk,
// RocksDB starts a thread of its own to resume writing, unless a listener forbids it.
class NoRecovery final : public rocksdb::EventListener {
 public:
  void OnErrorRecoveryBegin(rocksdb::BackgroundErrorReason, rocksdb::Status,
                            bool* auto_recovery) override {
    *auto_recovery = false;
  }
};

class Configuration {
 public:
  Configuration() : env_(rocksdb::NewCompositeEnv(std::make_shared<PrivateFiles>())) {
    options_.env = env_.get();
    options_.info_log = std::make_shared<NoLog>();
    options_.create_if_missing = true;
    options_.create_missing_column_families = true;
    // The head file counts the journal's records, so a log that ends early is noticed there.
    options_.wal_recovery_mode = rocksdb::WALRecoveryMode::kPointInTimeRecovery;
    // Blocks come compressed, and hashes do not compress.
    options_.compression = rocksdb::kNoCompression;
    options_.write_buffer_size = 1 << 20;
    // For each file being written. Anything larger goes straight to the file.
    options_.writable_file_max_buffer_size = 64 << 10;
    options_.bytes_per_sync = 4 << 20;
    options_.max_manifest_file_size = 1 << 20;
    options_.manifest_preallocation_size = 0;
    options_.allow_fallocate = false;
    options_.max_open_files = 32;
    options_.table_cache_numshardbits = 0;
    options_.max_file_opening_threads = 1;
    options_.skip_stats_update_on_db_open = true;
    options_.stats_dump_period_sec = 0;
    options_.stats_persist_period_sec = 0;
    // The store reopens the database after an error.
    options_.max_bgerror_resume_count = 0;
    options_.listeners.push_back(std::make_shared<NoRecovery>());
    rocksdb::BlockBasedTableOptions table;
    table.no_block_cache = true;
    // One of our blocks to each of its own, so that damage to one spares its neighbours.
    table.block_size = 1;
    options_.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  }

  const rocksdb::Options& options() const { return options_; }

 private:
  const std::unique_ptr<rocksdb::Env> env_;
  rocksdb::Options options_;
};

class SstWriter final : public TableWriter {
 public:
  absl::Status Open(const std::string& path) { return Convert(writer_.Open(path)); }
  absl::Status Add(DatabaseKey key, std::string_view block) override {
    return Convert(writer_.Put(Encode(key), block));
  }
  absl::Status Finish() override { return Convert(writer_.Finish()); }

 private:
  const Configuration configuration_;
  rocksdb::SstFileWriter writer_{rocksdb::EnvOptions(configuration_.options()),
                                 configuration_.options(), /*column_family=*/nullptr,
                                 /*invalidate_page_cache=*/false};
};

class RocksDatabase final : public Database {
 public:
  ~RocksDatabase() override {
    for (rocksdb::ColumnFamilyHandle* family : families_) db_->DestroyColumnFamilyHandle(family);
  }

  // A strict open fails if one of the tables that it looks at is damaged. Otherwise only reads of
  // that table fail.
  absl::Status Open(const std::string& path, bool writable, bool strict) {
    rocksdb::Options options = configuration_.options();
    options.paranoid_checks = strict_ = strict;
    rocksdb::ColumnFamilyOptions for_blocks(options);
    for_blocks.disable_auto_compactions = true;
    const std::vector<rocksdb::ColumnFamilyDescriptor> wanted = {
        {rocksdb::kDefaultColumnFamilyName, options}, {"blocks", for_blocks}};
    rocksdb::DB* db = nullptr;
    const rocksdb::Status status = writable
                                       ? rocksdb::DB::Open(options, path, wanted, &families_, &db)
                                       : OpenForReading(options, path, wanted, db);
    db_.reset(db);
    if (!status.ok()) families_.clear();
    return Convert(status);
  }

  absl::Status GetBlock(DatabaseKey key, std::string& block) override {
    return Convert(db_->Get({}, blocks(), Encode(key), &block));
  }
  absl::Status GetRecord(DatabaseKey key, std::string& record) override {
    return Convert(db_->Get({}, records(), Encode(key), &record));
  }

  absl::Status Ingest(const std::vector<std::string>& tables) override {
    if (tables.empty()) return absl::OkStatus();
    rocksdb::IngestExternalFileOptions options;
    options.move_files = true;
    options.write_global_seqno = false;
    return Convert(db_->IngestExternalFile(blocks(), tables, options));
  }

  absl::Status PutRecord(DatabaseKey key, std::string_view record) override {
    rocksdb::WriteOptions options;
    options.sync = true;
    // Unless strict, RocksDB retries a flush that fails for ever, and would stall this meanwhile.
    options.no_slowdown = !strict_;
    return Convert(db_->Put(options, records(), Encode(key), record));
  }

  absl::Status RemoveBefore(uint64_t generation) override {
    const std::string first = Encode({});
    const std::string last = Encode({generation - 1, UINT64_MAX});
    const rocksdb::Slice begin(first);
    const rocksdb::Slice end(last);
    // Generations never share a file of blocks, so this frees them all with no compaction.
    for (rocksdb::ColumnFamilyHandle* family : families_) {
      SLAB_RETURN_IF_ERROR(Convert(rocksdb::DeleteFilesInRange(db_.get(), family, &begin, &end)));
    }
    // What is left is the old journal's last few files.
    SLAB_RETURN_IF_ERROR(Convert(db_->DeleteRange({}, records(), begin, end)));
    rocksdb::CompactRangeOptions options;
    options.bottommost_level_compaction = rocksdb::BottommostLevelCompaction::kForceOptimized;
    return Convert(db_->CompactRange(options, records(), &begin, &end));
  }

  absl::Status RemoveBlocksExcept(uint64_t generation) override {
    const std::string last_before = Encode({generation - 1, UINT64_MAX});
    const std::string first_after = Encode({generation + 1, 0});
    const rocksdb::Slice end(last_before);
    const rocksdb::Slice begin(first_after);
    const rocksdb::RangePtr ranges[] = {{nullptr, &end}, {&begin, nullptr}};
    return Convert(rocksdb::DeleteFilesInRanges(db_.get(), blocks(), ranges, std::size(ranges)));
  }

 private:
  rocksdb::Status OpenForReading(rocksdb::DBOptions options, const std::string& path,
                                 const std::vector<rocksdb::ColumnFamilyDescriptor>& wanted,
                                 rocksdb::DB*& db) {
    // Even a read-only open would make a missing folder.
    options.create_if_missing = false;
    return rocksdb::DB::OpenForReadOnly(options, path, wanted, &families_, &db);
  }

  rocksdb::ColumnFamilyHandle* records() const { return families_[0]; }
  rocksdb::ColumnFamilyHandle* blocks() const { return families_[1]; }

  const Configuration configuration_;
  std::unique_ptr<rocksdb::DB> db_;
  std::vector<rocksdb::ColumnFamilyHandle*> families_;
  bool strict_ = true;
};

}  // namespace

absl::StatusOr<std::unique_ptr<TableWriter>> TableWriter::Create(const std::string& path) {
  auto writer = std::make_unique<SstWriter>();
  SLAB_RETURN_IF_ERROR(writer->Open(path));
  return writer;
}

absl::StatusOr<std::unique_ptr<Database>> Database::Open(const std::string& path, bool writable) {
  auto database = std::make_unique<RocksDatabase>();
  absl::Status opened = database->Open(path, writable, /*strict=*/true);
  if (absl::IsUnavailable(opened) && database->Open(path, writable, /*strict=*/false).ok()) {
    return database;
  }
  SLAB_RETURN_IF_ERROR(opened);
  return database;
}

}  // namespace slabcached::snapshot
