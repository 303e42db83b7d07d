#include "snapshot/stores/rocksdb_store.h"

#include <utility>
#include <vector>

#include "absl/strings/str_format.h"
#include "base/mutex.h"
#include "snapshot/errors.h"
#include "snapshot/format/encoding.h"
#include "snapshot/stores/files.h"
#include "snapshot/stores/rocksdb_database.h"
#include "snapshot/stores/volumes.h"

namespace slabcached::snapshot {
namespace {

// The head is outside the database so that a snapshot can be dropped when RocksDB cannot write.
using Head = RocksDbHead;

// A generation's record 0 is its manifest, and its journal follows.
constexpr uint64_t kManifestRecord = 0;
// The block with a second copy of it, so that damage to one table does not cost all the others.
constexpr uint64_t kSpareManifest = UINT64_MAX;
constexpr uint64_t kTableBytes = 256 << 20;

// A lack of permission or of descriptors says nothing about the files.
absl::Status AsDamage(const absl::Status& status) {
  if (status.ok() || absl::IsFailedPrecondition(status)) return status;
  return absl::DataLossError(status.message());
}

// The database is opened only when it is needed, and for writing only then, so that a snapshot
// loads from a full disk and a damaged one stays as it was found.
class RocksDbStore final : public StoreWithVolumeFiles {
 public:
  explicit RocksDbStore(const std::string& folder)
      : StoreWithVolumeFiles(folder + "/rocksdb"),
        head_path_(folder + "/" + kRocksDbHeadName),
        database_path_(folder + "/rocksdb"),
        staging_path_(database_path_ + kPartialSuffix),
        head_state_(LoadHead()) {}

  const absl::Status& head_state() const { return head_state_; }

  absl::Status ReadManifest(std::string& manifest) override {
    SLAB_RETURN_IF_ERROR(OpenForReading());
    absl::Status read =
        AsDamage(database_->GetRecord({head_[kPublished], kManifestRecord}, manifest));
    if (!absl::IsDataLoss(read)) return read;
    return ReadBlock(kSpareManifest, manifest).ok() ? absl::OkStatus() : read;
  }

  absl::Status ReadBlock(uint64_t number, std::string& block) override {
    SLAB_RETURN_IF_ERROR(OpenForReading());
    return AsDamage(database_->GetBlock({head_[kPublished], number}, block));
  }

  absl::Status ReadRecord(uint64_t number, std::string& record) override {
    SLAB_RETURN_IF_ERROR(OpenForReading());
    if (number >= head_[kRecords]) return absl::OutOfRangeError("the journal has ended");
    return Within(absl::StrFormat("record %d of %d is lost", number + 1, head_[kRecords]),
                  AsDamage(database_->GetRecord({head_[kPublished], number + 1}, record)));
  }

  absl::StatusOr<uint64_t> CountRecords() override {
    SLAB_RETURN_IF_ERROR(OpenForReading());
    return head_[kRecords];
  }

  absl::StatusOr<std::unique_ptr<Writer>> BeginSave() override;

  absl::Status AppendJournal(std::string_view record) override {
    SLAB_RETURN_IF_ERROR(CheckPublished());
    SLAB_RETURN_IF_ERROR(CheckInPlace());
    SLAB_RETURN_IF_ERROR(OpenForWriting());
    SLAB_RETURN_IF_ERROR(
        CloseOnError(database_->PutRecord({head_[kPublished], head_[kRecords] + 1}, record)));
    ++head_[kRecords];
    // Not synced: the head may count too few records, and must never count too many.
    SLAB_RETURN_IF_ERROR(WriteHead());
    SyncVolumes();
    return absl::OkStatus();
  }

  absl::Status Drop() override {
    Close();
    head_[kPublished] = head_[kRecords] = 0;
    if (!Exists(head_path_) && !Exists(database_path_)) {
      head_state_ = absl::OkStatus();
      return absl::OkStatus();
    }
    const absl::Status marked = SyncHead();
    const absl::Status removed = RemoveAll(database_path_);
    // Either is enough to keep the snapshot from being restored.
    return marked.ok() ? marked : removed;
  }

  absl::Status SetAside(const std::string& folder) override {
    Close();
    head_ = {};
    head_file_ = {};
    head_state_ = absl::OkStatus();
    SLAB_RETURN_IF_ERROR(MoveInto(head_path_, folder));
    SLAB_RETURN_IF_ERROR(MoveInto(database_path_, folder));
    return MoveVolumesInto(folder);
  }

 private:
  class TablesWriter;

  absl::Status LoadHead() {
    const absl::StatusOr<File> file = File::Open(head_path_, File::Mode::kRead);
    if (absl::IsNotFound(file.status())) {
      if (!Exists(database_path_)) return absl::OkStatus();
      return absl::DataLossError(head_path_ + " is missing");
    }
    if (!file.ok()) return file.status();
    Head head{};
    SLAB_RETURN_IF_ERROR(file->ReadHeader(kRocksDbHeadMagic, head));
    head_ = head;
    return absl::OkStatus();
  }

  absl::Status WriteHead() {
    const std::string bytes = EncodeHeader(kRocksDbHeadMagic, head_);
    if (!head_file_.is_open() || !head_file_.CheckInPlace().ok()) {
      absl::StatusOr<File> file = OpenOrCreate(head_path_, bytes);
      if (!file.ok()) return file.status();
      head_file_ = *std::move(file);
    }
    SLAB_RETURN_IF_ERROR(head_file_.Write(0, bytes));
    head_state_ = absl::OkStatus();
    return absl::OkStatus();
  }

  absl::Status SyncHead() {
    SLAB_RETURN_IF_ERROR(WriteHead());
    return head_file_.Sync();
  }

  absl::Status CheckPublished() const {
    SLAB_RETURN_IF_ERROR(head_state_);
    return head_[kPublished] != 0 ? absl::OkStatus() : absl::NotFoundError("there is no snapshot");
  }

  // RocksDB would go on writing to files that someone has removed.
  absl::Status CheckInPlace() const {
    if (Exists(head_path_) && Exists(database_path_ + "/CURRENT")) return absl::OkStatus();
    return absl::UnavailableError(database_path_ + " or its head has been removed");
  }

  absl::Status OpenForReading() {
    SLAB_RETURN_IF_ERROR(CheckPublished());
    return database_ != nullptr ? absl::OkStatus() : AsDamage(Open(/*writable=*/false));
  }

  absl::Status OpenForWriting() {
    if (database_ != nullptr && writable_) return absl::OkStatus();
    Close();
    // What a killed save left behind.
    if (!has_saved_) RemoveAll(staging_path_).IgnoreError();
    if (head_[kPublished] == 0) SLAB_RETURN_IF_ERROR(RemoveAll(database_path_));
    SLAB_RETURN_IF_ERROR(MakeFolder(database_path_));
    SLAB_RETURN_IF_ERROR(Open(/*writable=*/true));
    if (head_[kPublished] == 0) return absl::OkStatus();
    // A kill, or an error, may have come between a save's ingestion and its publication, or between
    // that and its sweep.
    database_->RemoveBlocksExcept(head_[kPublished]).IgnoreError();
    PlanSweep();
    return absl::OkStatus();
  }

  absl::Status Open(bool writable) {
    absl::StatusOr<std::unique_ptr<Database>> database = Database::Open(database_path_, writable);
    if (!database.ok()) return database.status();
    SLAB_RETURN_IF_ERROR(CountLateRecords(**database));
    database_ = *std::move(database);
    writable_ = writable;
    return absl::OkStatus();
  }

  // Takes in records that reached the disk when the head did not. Only a missing record ends them:
  // one that cannot be read may void items, and so may those after it.
  absl::Status CountLateRecords(Database& database) {
    for (std::string record;; ++head_[kRecords]) {
      absl::Status read = database.GetRecord({head_[kPublished], head_[kRecords] + 1}, record);
      if (!read.ok()) return absl::IsNotFound(read) ? absl::OkStatus() : read;
    }
  }

  void Close() {
    base::MutexLock lock(sweep_mutex_);
    to_sweep_ = nullptr;
    database_.reset();
  }

  // RocksDB refuses all writes after a failed one, until it is reopened.
  absl::Status CloseOnError(absl::Status status) {
    if (!status.ok()) Close();
    return status;
  }

  absl::Status Publish(uint64_t generation, const std::vector<std::string>& tables,
                       std::string_view manifest) {
    if (head_[kPublished] != 0 && !CheckInPlace().ok()) SLAB_RETURN_IF_ERROR(Drop());
    // It may still be open from a save that failed.
    if (head_[kPublished] == 0) Close();
    SLAB_RETURN_IF_ERROR(OpenForWriting());
    SLAB_RETURN_IF_ERROR(CloseOnError(database_->Ingest(tables)));
    SLAB_RETURN_IF_ERROR(
        CloseOnError(database_->PutRecord({generation, kManifestRecord}, manifest)));
    head_[kPublished] = generation;
    head_[kRecords] = 0;
    if (absl::Status synced = SyncHead(); !synced.ok()) {
      Drop().IgnoreError();
      return synced;
    }
    PlanSweep();
    return absl::OkStatus();
  }

  void PlanSweep() {
    base::MutexLock lock(sweep_mutex_);
    to_sweep_ = database_.get();
    sweep_before_ = head_[kPublished];
  }

  // Runs beside journal appends. What it fails to free, the next sweep frees.
  void Sweep() {
    base::MutexLock lock(sweep_mutex_);
    if (to_sweep_ != nullptr) to_sweep_->RemoveBefore(sweep_before_).IgnoreError();
    to_sweep_ = nullptr;
  }

  const std::string head_path_;
  const std::string database_path_;
  const std::string staging_path_;
  Head head_{};
  absl::Status head_state_;
  File head_file_;
  std::unique_ptr<Database> database_;
  bool writable_ = false;
  bool has_saved_ = false;

  base::Mutex sweep_mutex_;
  Database* to_sweep_ ABSL_GUARDED_BY(sweep_mutex_) = nullptr;
  uint64_t sweep_before_ ABSL_GUARDED_BY(sweep_mutex_) = 0;
};

// Writes table files in a folder of its own; the database first sees them in Publish.
class RocksDbStore::TablesWriter final : public Writer {
 public:
  TablesWriter(RocksDbStore& store, uint64_t generation) : store_(store), next_{generation, 0} {}
  ~TablesWriter() override {
    table_.reset();
    RemoveAll(store_.staging_path_).IgnoreError();
    store_.Sweep();
  }

  absl::Status Add(std::string_view block) override {
    // Or the disk would need room for three snapshots.
    if (paths_.empty()) store_.Sweep();
    if (table_ == nullptr) {
      paths_.push_back(absl::StrFormat("%s/%06d.sst", store_.staging_path_, paths_.size()));
      absl::StatusOr<std::unique_ptr<TableWriter>> table = TableWriter::Create(paths_.back());
      if (!table.ok()) return table.status();
      table_ = *std::move(table);
      table_bytes_ = 0;
    }
    SLAB_RETURN_IF_ERROR(table_->Add(next_, block));
    ++next_.number;
    table_bytes_ += block.size();
    return table_bytes_ >= kTableBytes ? Sync() : absl::OkStatus();
  }

  absl::Status Sync() override {
    return table_ == nullptr ? absl::OkStatus() : std::exchange(table_, nullptr)->Finish();
  }

  absl::Status Publish(std::string_view manifest) override {
    next_.number = kSpareManifest;
    SLAB_RETURN_IF_ERROR(Add(manifest));
    SLAB_RETURN_IF_ERROR(Sync());
    return store_.Publish(next_.generation, paths_, manifest);
  }

 private:
  RocksDbStore& store_;
  DatabaseKey next_;
  std::vector<std::string> paths_;
  std::unique_ptr<TableWriter> table_;
  uint64_t table_bytes_ = 0;
};

absl::StatusOr<std::unique_ptr<Store::Writer>> RocksDbStore::BeginSave() {
  if (head_[kPublished] != 0) {
    // Opening it frees what a killed save has left.
    (CheckInPlace().ok() ? OpenForWriting() : Drop()).IgnoreError();
  }
  // A number is never used twice: a save that was killed may have left keys under its own.
  ++head_[kLastBegun];
  SLAB_RETURN_IF_ERROR(SyncHead());
  SLAB_RETURN_IF_ERROR(RemoveAll(staging_path_));
  SLAB_RETURN_IF_ERROR(MakeFolder(staging_path_));
  has_saved_ = true;
  return std::make_unique<TablesWriter>(*this, head_[kLastBegun]);
}

}  // namespace

absl::Status CheckRocksDbIsBuiltIn() { return absl::OkStatus(); }

absl::StatusOr<std::unique_ptr<Store>> OpenRocksDbStore(const std::string& folder) {
  auto store = std::make_unique<RocksDbStore>(folder);
  if (absl::IsFailedPrecondition(store->head_state())) return store->head_state();
  return store;
}

}  // namespace slabcached::snapshot
