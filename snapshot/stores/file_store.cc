#include "snapshot/stores/file_store.h"

#include <algorithm>
#include <array>
#include <utility>
#include <vector>

#include "absl/strings/str_format.h"
#include "snapshot/errors.h"
#include "snapshot/format/encoding.h"
#include "snapshot/stores/files.h"
#include "snapshot/stores/volumes.h"

namespace slabcached::snapshot {
namespace {

// The file is a header, the blocks, their index, the manifest and the journal. The header has these
// offsets. The journal reaches at least to kJournalEnd, which tells a torn tail from damage.
enum Field { kIndex, kManifest, kJournal, kJournalEnd, kFields };
using Header = std::array<uint64_t, kFields>;

constexpr uint64_t kFirstBlock = HeaderSize(kFields);
// A journal record follows its length and its checksum.
constexpr uint64_t kFramePrefix = 2 * kFixedSize;
constexpr uint64_t kWritebackBytes = 4 << 20;

struct Contents {
  File file;
  Header header{};
  // Where each block starts, then where the last one ends.
  std::vector<uint64_t> bounds{kFirstBlock};
  // Of the journal, as far as it has been indexed; the last is where the next one starts.
  std::vector<uint64_t> record_starts{};

  absl::Status WriteHeader() const { return file.Write(0, EncodeHeader(kFileStoreMagic, header)); }
};

class FileStore final : public StoreWithVolumeFiles {
 public:
  explicit FileStore(std::string path)
      : StoreWithVolumeFiles(path), path_(std::move(path)), state_(Load()) {}

  const absl::Status& state() const { return state_; }

  absl::Status ReadManifest(std::string& manifest) override {
    SLAB_RETURN_IF_ERROR(state_);
    return ReadRange(current_.header[kManifest], current_.header[kJournal], manifest);
  }

  absl::Status ReadBlock(uint64_t number, std::string& block) override {
    SLAB_RETURN_IF_ERROR(state_);
    if (number >= current_.bounds.size() - 1) return absl::DataLossError("the block is missing");
    return ReadRange(current_.bounds[number], current_.bounds[number + 1], block);
  }

  absl::Status ReadRecord(uint64_t number, std::string& record) override {
    SLAB_RETURN_IF_ERROR(state_);
    SLAB_RETURN_IF_ERROR(IndexRecords());
    const std::vector<uint64_t>& starts = current_.record_starts;
    if (number >= starts.size() - 1) return absl::OutOfRangeError("the journal has ended");
    return ReadFrame(starts[number], record);
  }

  absl::StatusOr<uint64_t> CountRecords() override {
    SLAB_RETURN_IF_ERROR(state_);
    SLAB_RETURN_IF_ERROR(IndexRecords());
    return current_.record_starts.size() - 1;
  }

  absl::StatusOr<std::unique_ptr<Writer>> BeginSave() override;

  absl::Status AppendJournal(std::string_view record) override {
    SLAB_RETURN_IF_ERROR(state_);
    SLAB_RETURN_IF_ERROR(MakeWritable());
    SLAB_RETURN_IF_ERROR(current_.file.CheckInPlace());
    std::string prefix;
    AppendFixed(prefix, record.size());
    AppendFixed(prefix, Checksum(record));
    uint64_t& end = current_.header[kJournalEnd];
    SLAB_RETURN_IF_ERROR(current_.file.Write(end, prefix));
    SLAB_RETURN_IF_ERROR(current_.file.Write(end + kFramePrefix, record));
    SLAB_RETURN_IF_ERROR(current_.file.Sync());
    std::vector<uint64_t>& starts = current_.record_starts;
    const bool indexed = !starts.empty() && starts.back() == end;
    end += kFramePrefix + record.size();
    if (indexed) starts.push_back(end);
    // Only after the sync, so that the header never promises more than the disk has.
    SLAB_RETURN_IF_ERROR(current_.WriteHeader());
    SyncVolumes();
    return absl::OkStatus();
  }

  absl::Status Drop() override {
    Forget();
    SLAB_RETURN_IF_ERROR(RemoveAll(path_));
    return IsFolder(ParentOf(path_)) ? SyncParent(path_) : absl::OkStatus();
  }

  absl::Status SetAside(const std::string& folder) override {
    Forget();
    SLAB_RETURN_IF_ERROR(MoveInto(path_, folder));
    return MoveVolumesInto(folder);
  }

 private:
  class FileWriter;

  std::string partial_path() const { return path_ + kPartialSuffix; }

  absl::Status Load() {
    absl::StatusOr<File> file = File::Open(path_, File::Mode::kRead);
    if (!file.ok()) return file.status();
    current_.file = *std::move(file);
    SLAB_RETURN_IF_ERROR(current_.file.ReadHeader(kFileStoreMagic, current_.header));
    std::string bytes;
    SLAB_RETURN_IF_ERROR(ReadRange(current_.header[kIndex], current_.header[kManifest], bytes));
    const std::optional<std::string_view> index = Unseal(bytes);
    if (!index) return absl::DataLossError(path_ + ": the index of blocks is damaged");
    for (ByteReader reader(*index); !reader.rest().empty();) {
      current_.bounds.push_back(current_.bounds.back() + reader.Varint());
    }
    return TakeInLateRecords();
  }

  // Those that reached the disk when the header did not. A torn one ends them, but a bad sector
  // must not pass for that: what it hides may void items.
  absl::Status TakeInLateRecords() {
    uint64_t& end = current_.header[kJournalEnd];
    const absl::StatusOr<uint64_t> size = current_.file.Size();
    if (!size.ok()) return size.status();
    std::string bytes;
    constexpr uint64_t kPiece = 1 << 20;
    for (uint64_t at = end; at < *size; at += kPiece) {
      SLAB_RETURN_IF_ERROR(ReadRange(at, std::min(at + kPiece, *size), bytes));
    }
    for (;; end += kFramePrefix + bytes.size()) {
      absl::Status read = ReadFrame(end, bytes);
      if (!read.ok()) return absl::IsDataLoss(read) ? absl::OkStatus() : read;
    }
  }

  // Reads only the records' sizes. A wrong one is found here, or by the checksum of its record.
  absl::Status IndexRecords() {
    std::vector<uint64_t>& starts = current_.record_starts;
    if (starts.empty()) starts.push_back(current_.header[kJournal]);
    const uint64_t end = current_.header[kJournalEnd];
    for (std::string bytes; starts.back() < end;) {
      SLAB_RETURN_IF_ERROR(current_.file.Read(starts.back(), kFixedSize, bytes));
      const uint64_t size = ByteReader(bytes).Fixed();
      if (size > end || starts.back() + kFramePrefix + size > end) {
        return absl::DataLossError(
            absl::StrFormat("%s: wrong size at byte %d", path_, starts.back()));
      }
      starts.push_back(starts.back() + kFramePrefix + size);
    }
    return absl::OkStatus();
  }

  absl::Status ReadRange(uint64_t begin, uint64_t end, std::string& out) const {
    return current_.file.Read(begin, end - begin, out);
  }

  absl::Status ReadFrame(uint64_t offset, std::string& record) const {
    SLAB_RETURN_IF_ERROR(current_.file.Read(offset, kFramePrefix, record));
    ByteReader prefix(record);
    const uint64_t size = prefix.Fixed();
    const uint64_t checksum = prefix.Fixed();
    SLAB_RETURN_IF_ERROR(current_.file.Read(offset + kFramePrefix, size, record));
    if (Checksum(record) == checksum) return absl::OkStatus();
    return absl::DataLossError(absl::StrFormat("%s: wrong checksum at byte %d", path_, offset));
  }

  absl::Status MakeWritable() {
    if (writable_) return absl::OkStatus();
    absl::StatusOr<File> file = File::Open(path_, File::Mode::kUpdate);
    if (!file.ok()) return file.status();
    SLAB_RETURN_IF_ERROR(current_.file.CheckInPlace());
    current_.file = *std::move(file);
    // It may be of an earlier version, whose programs must now refuse the file.
    SLAB_RETURN_IF_ERROR(current_.WriteHeader());
    writable_ = true;
    // What a killed save left behind.
    if (!has_saved_) RemoveAll(partial_path()).IgnoreError();
    return absl::OkStatus();
  }

  void Forget() {
    current_ = {};
    state_ = absl::NotFoundError("there is no snapshot");
  }

  const std::string path_;
  Contents current_;
  // OK if there is a snapshot to read.
  absl::Status state_;
  bool writable_ = false;
  bool has_saved_ = false;
};

class FileStore::FileWriter final : public Writer {
 public:
  FileWriter(FileStore& store, File file) : store_(store) { contents_.file = std::move(file); }
  ~FileWriter() override { RemoveAll(store_.partial_path()).IgnoreError(); }

  absl::Status Add(std::string_view block) override {
    const uint64_t begin = contents_.bounds.back();
    const uint64_t end = begin + block.size();
    SLAB_RETURN_IF_ERROR(contents_.file.Write(begin, block));
    contents_.bounds.push_back(end);
    if (begin / kWritebackBytes != end / kWritebackBytes) contents_.file.StartWriteback();
    return absl::OkStatus();
  }

  absl::Status Sync() override { return contents_.file.Sync(); }

  absl::Status Publish(std::string_view manifest) override {
    SLAB_RETURN_IF_ERROR(Finish(manifest));
    // Opened first, so that a lack of descriptors leaves the earlier snapshot in place.
    const absl::StatusOr<File> folder = File::Open(ParentOf(store_.path_), File::Mode::kRead);
    if (!folder.ok()) return folder.status();
    SLAB_RETURN_IF_ERROR(contents_.file.RenameTo(store_.path_));
    // The old file stays open until the writer goes, since freeing its space takes a while.
    std::swap(contents_, store_.current_);
    store_.state_ = absl::OkStatus();
    store_.writable_ = true;
    absl::Status synced = folder->Sync();
    if (!synced.ok()) store_.Drop().IgnoreError();
    return synced;
  }

 private:
  absl::Status Finish(std::string_view manifest) {
    const std::vector<uint64_t>& bounds = contents_.bounds;
    std::string index;
    for (size_t i = 1; i < bounds.size(); ++i) AppendVarint(index, bounds[i] - bounds[i - 1]);
    Seal(index);
    Header& header = contents_.header;
    header[kIndex] = bounds.back();
    header[kManifest] = header[kIndex] + index.size();
    header[kJournal] = header[kJournalEnd] = header[kManifest] + manifest.size();
    SLAB_RETURN_IF_ERROR(contents_.file.Write(header[kIndex], index));
    SLAB_RETURN_IF_ERROR(contents_.file.Write(header[kManifest], manifest));
    SLAB_RETURN_IF_ERROR(contents_.WriteHeader());
    return Sync();
  }

  FileStore& store_;
  Contents contents_;
};

absl::StatusOr<std::unique_ptr<Store::Writer>> FileStore::BeginSave() {
  absl::StatusOr<File> file = File::Open(partial_path(), File::Mode::kCreate);
  if (!file.ok()) return file.status();
  has_saved_ = true;
  return std::make_unique<FileWriter>(*this, *std::move(file));
}

}  // namespace

absl::StatusOr<std::unique_ptr<Store>> OpenFileStore(const std::string& path) {
  auto store = std::make_unique<FileStore>(path);
  if (absl::IsFailedPrecondition(store->state())) return store->state();
  return store;
}

}  // namespace slabcached::snapshot
