// Each snapshot is a database of its own. A save is written as FILE.partial and renamed over FILE,
// so it shares nothing with the journal's thread, and dropping a snapshot needs no free space.
// Each volume is a database too, FILE.volume-N.

#include "sqlite_store.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <system_error>
#include <utility>

#include "database.h"
#include "server/config/units.h"

namespace example {
namespace {

using slabcached::config::ParseSize;
using slabcached::snapshot::Store;
using slabcached::snapshot::StoreRequest;

// In the header of our databases. It tells them from any other file.
constexpr off_t kApplicationIdOffset = 68;
constexpr std::string_view kApplicationId = "SLAB";

// The journal's length is kept apart, so that a lost row is damage and not the journal's end.
constexpr char kNewSnapshot[] = R"(
  PRAGMA journal_mode = OFF;
  PRAGMA synchronous = OFF;
  PRAGMA application_id = 0x534C4142;
  BEGIN;
  CREATE TABLE manifest(bytes BLOB);
  CREATE TABLE blocks(bytes BLOB);
  CREATE TABLE journal(bytes BLOB);
  CREATE TABLE length AS SELECT 0 AS records;
  CREATE TRIGGER count AFTER INSERT ON journal BEGIN UPDATE length SET records = new.rowid; END;
)";

class Descriptor {
 public:
  // What it makes is private to the user.
  Descriptor(const std::string& path, int flags)
      : number_(open(path.c_str(), flags | O_CLOEXEC, 0600)) {}
  Descriptor(const Descriptor&) = delete;
  ~Descriptor() {
    if (number_ >= 0) close(number_);
  }
  int get() const { return number_; }

 private:
  const int number_;
};

absl::Status Failure(const std::string& what) {
  return absl::UnavailableError("cannot " + what + ": " + std::generic_category().message(errno));
}

absl::Status SyncPath(const std::string& path) {
  const Descriptor file(path, O_RDONLY);
  return file.get() >= 0 && fsync(file.get()) == 0 ? absl::OkStatus() : Failure("sync " + path);
}

absl::Status Remove(const std::string& path) {
  return unlink(path.c_str()) == 0 || errno == ENOENT ? absl::OkStatus()
                                                      : Failure("remove " + path);
}

// The store deletes and replaces its file, so a mistyped path must not lead to another's.
absl::Status CheckIsOurs(const std::string& path) {
  const Descriptor file(path, O_RDONLY | O_NONBLOCK);
  if (file.get() < 0) return errno == ENOENT ? absl::OkStatus() : Failure("open " + path);
  std::string id(kApplicationId.size(), '\0');
  if (pread(file.get(), id.data(), id.size(), kApplicationIdOffset) > 0 && id == kApplicationId) {
    return absl::OkStatus();
  }
  return absl::FailedPreconditionError(path + " is not a snapshot of the sqlite store");
}

class SqliteStore final : public Store {
 public:
  SqliteStore(const std::string& path, uint64_t cache_bytes)
      : path_(path),
        cache_pragma_("PRAGMA cache_size = -" + std::to_string(cache_bytes / 1024) + ";"),
        lock_(path + ".lock", O_RDONLY | O_CREAT),
        database_(path) {}

  // The snapshot folder's lock does not cover a file elsewhere.
  absl::Status Lock(bool exclusive) {
    if (lock_.get() < 0) return Failure("open " + path_ + ".lock");
    if (flock(lock_.get(), LOCK_NB | (exclusive ? LOCK_EX : LOCK_SH)) == 0) return absl::OkStatus();
    if (errno != EWOULDBLOCK) return Failure("lock " + path_);
    return absl::FailedPreconditionError(path_ + " is in use by another process");
  }

  absl::Status ReadManifest(std::string& manifest) override {
    return Read("SELECT bytes FROM manifest WHERE rowid = ? + 1", 0, manifest);
  }

  absl::Status ReadBlock(uint64_t number, std::string& block) override {
    return Read("SELECT bytes FROM blocks WHERE rowid = ? + 1", number, block);
  }

  absl::Status ReadRecord(uint64_t number, std::string& record) override {
    absl::Status status = Read("SELECT records <= ? FROM length", number, record);
    if (!status.ok()) return status;
    if (record == "1") return absl::OutOfRangeError("the journal has ended");
    return Read("SELECT bytes FROM journal WHERE rowid = ? + 1", number, record);
  }

  absl::StatusOr<uint64_t> CountRecords() override {
    std::string count;
    const absl::Status status = Read("SELECT records + ? FROM length", 0, count);
    if (!status.ok()) return status;
    return std::strtoull(count.c_str(), nullptr, 10);
  }

  absl::StatusOr<std::unique_ptr<Writer>> BeginSave() override {
    auto writer = std::make_unique<SqliteWriter>(*this);
    if (absl::Status status = writer->Begin(); !status.ok()) return status;
    return writer;
  }

  absl::Status AppendJournal(std::string_view record) override {
    if (absl::Status status = Connect(); !status.ok()) return status;
    absl::Status status = database_.Insert(
        "INSERT INTO journal(rowid, bytes) SELECT records + 1, ? FROM length", record);
    SyncVolume();
    return status;
  }

  absl::Status Drop() override {
    database_.Close();
    absl::Status status = Remove(path_);
    if (status.ok()) status = Remove(undo_path());
    return status.ok() ? SyncFolder() : status;
  }

  // These keep no volume open, so that another thread can free them.
  absl::StatusOr<uint64_t> AppendToVolume(uint64_t volume, std::string_view block) override {
    const std::string path = volume_prefix() + std::to_string(volume);
    if (Descriptor(path, O_WRONLY | O_CREAT).get() < 0) return Failure("make " + path);
    if (path != unsynced_) SyncVolume();
    unsynced_ = path;
    Database database(path);
    absl::Status status =
        database.Open("PRAGMA synchronous = OFF; CREATE TABLE IF NOT EXISTS blocks(bytes BLOB)");
    if (status.ok()) status = database.Insert("INSERT INTO blocks VALUES(?)", block);
    if (!status.ok()) return status;
    return database.last_row();
  }

  absl::Status ReadVolume(uint64_t volume, uint64_t place, std::string& block) override {
    const std::string path = volume_prefix() + std::to_string(volume);
    if (access(path.c_str(), F_OK) != 0 && errno == ENOENT) {
      return absl::DataLossError(path + " is missing");
    }
    Database database(path);
    if (absl::Status status = database.Open(""); !status.ok()) return status;
    return database.Select("SELECT bytes FROM blocks WHERE rowid = ?", place, block);
  }

  absl::Status FreeVolumesBefore(uint64_t volume) override {
    const std::string prefix = volume_prefix();
    absl::Status status;
    std::error_code error;
    const std::filesystem::path folder = std::filesystem::path(path_).parent_path();
    for (std::filesystem::directory_iterator file(folder, error), end; !error && file != end;
         file.increment(error)) {
      const std::string path = file->path();
      if (path.starts_with(prefix) && std::strtoull(&path[prefix.size()], nullptr, 10) < volume) {
        status.Update(Remove(path));
      }
    }
    return error ? absl::UnavailableError("cannot list the volumes: " + error.message()) : status;
  }

 private:
  class SqliteWriter final : public Writer {
   public:
    explicit SqliteWriter(SqliteStore& store)
        : store_(store), path_(store.path_ + ".partial"), database_(path_) {}
    ~SqliteWriter() override { Remove(path_).IgnoreError(); }

    absl::Status Begin() {
      if (absl::Status status = Remove(path_); !status.ok()) return status;
      if (Descriptor(path_, O_WRONLY | O_CREAT | O_EXCL).get() < 0) return Failure("make " + path_);
      return database_.Open(store_.cache_pragma_ + kNewSnapshot);
    }

    absl::Status Add(std::string_view block) override {
      return database_.Insert("INSERT INTO blocks VALUES(?)", block);
    }

    absl::Status Sync() override {
      const absl::Status status = database_.Execute("COMMIT; BEGIN");
      return status.ok() ? SyncPath(path_) : status;
    }

    absl::Status Publish(std::string_view manifest) override {
      absl::Status status = database_.Insert("INSERT INTO manifest VALUES(?)", manifest);
      if (status.ok()) status = Sync();
      database_.Close();
      return status.ok() ? store_.ReplaceWith(path_) : status;
    }

   private:
    SqliteStore& store_;
    const std::string path_;
    Database database_;
  };

  // Where SQLite keeps what it needs to undo an append.
  std::string undo_path() const { return path_ + "-journal"; }
  absl::Status SyncFolder() const { return SyncPath(std::filesystem::path(path_).parent_path()); }

  std::string volume_prefix() const { return path_ + ".volume-"; }
  // A block that is lost makes a restore colder, and no worse.
  void SyncVolume() {
    if (!unsynced_.empty()) SyncPath(std::exchange(unsynced_, "")).IgnoreError();
  }

  absl::Status Connect() {
    if (database_.is_open()) return absl::OkStatus();
    if (access(path_.c_str(), F_OK) != 0 && errno == ENOENT) {
      return absl::NotFoundError("there is no snapshot");
    }
    return database_.Open(cache_pragma_ + "PRAGMA synchronous = EXTRA");
  }

  absl::Status Read(const char* query, uint64_t number, std::string& bytes) {
    const absl::Status status = Connect();
    return status.ok() ? database_.Select(query, number, bytes) : status;
  }

  absl::Status ReplaceWith(const std::string& saved) {
    database_.Close();
    // SQLite would undo the old database's append in the new one.
    if (access(undo_path().c_str(), F_OK) == 0) {
      if (absl::Status status = Drop(); !status.ok()) return status;
    }
    if (std::rename(saved.c_str(), path_.c_str()) != 0) return Failure("rename " + saved);
    absl::Status synced = SyncFolder();
    if (!synced.ok()) Drop().IgnoreError();
    return synced;
  }

  const std::string path_;
  const std::string cache_pragma_;
  const Descriptor lock_;
  Database database_;
  std::string unsynced_;
};

absl::StatusOr<std::unique_ptr<Store>> OpenSqliteStore(const StoreRequest& request) {
  const std::string path = std::filesystem::absolute(request.options.at("sqlite_file"));
  if (absl::Status status = CheckIsOurs(path); !status.ok()) return status;
  const auto cache = request.options.find("sqlite_cache");
  auto store = std::make_unique<SqliteStore>(
      path, *ParseSize(cache == request.options.end() ? "2MiB" : cache->second));
  if (absl::Status status = store->Lock(request.writable); !status.ok()) return status;
  return store;
}

}  // namespace

slabcached::snapshot::StoreType SqliteStoreType() {
  const auto is_size = [](const std::string& value) { return ParseSize(value).status(); };
  return {.name = "sqlite",
          .options = {{.key = "sqlite_file", .required = true, .is_path = true},
                      {.key = "sqlite_cache", .check = is_size}},
          .open = OpenSqliteStore};
}

}  // namespace example
