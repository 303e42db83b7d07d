#include "tests/snapshot/rig.h"

#include <sys/resource.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>
#include <fstream>
#include <sstream>

#include "base/check.h"
#include "bench/random.h"
#include "snapshot/built_in_stores.h"
#include "snapshot/errors.h"
#include "snapshot/format/encoding.h"
#include "snapshot/stores/file_store.h"
#include "snapshot/stores/rocksdb_store.h"

// These replace the C library's, for RocksDB too. No test here cuts the power, so waiting for the
// disk would show nothing, and would be most of the time. The end-to-end tests do wait.
extern "C" int fsync(int) { return 0; }
extern "C" int fdatasync(int) { return 0; }

namespace slabcached::snapshot {
namespace {

template <typename T>
T Must(absl::StatusOr<T> result) {
  EXPECT_OK(result.status());
  SLAB_CHECK(result.ok());
  return *std::move(result);
}

absl::Status Proceed(Progress) { return absl::OkStatus(); }

JournalLimits WithoutDelay(JournalLimits limits) {
  limits.retry_delay = {};
  return limits;
}

void LimitFileSize(std::optional<uint64_t> bytes) {
  rlimit limit{};
  SLAB_CHECK(getrlimit(RLIMIT_FSIZE, &limit) == 0);
  limit.rlim_cur = bytes.value_or(limit.rlim_max);
  SLAB_CHECK(setrlimit(RLIMIT_FSIZE, &limit) == 0);
}

absl::Status NextWrite(Faults& faults) {
  const int number = faults.writes++;
  if (number < faults.first || number > faults.last) return absl::OkStatus();
  return absl::UnavailableError("injected fault");
}

class FaultyWriter final : public Store::Writer {
 public:
  FaultyWriter(std::unique_ptr<Writer> real, Faults& faults)
      : real_(std::move(real)), faults_(faults) {}

  absl::Status Add(std::string_view block) override {
    SLAB_RETURN_IF_ERROR(NextWrite(faults_));
    return real_->Add(block);
  }
  absl::Status Sync() override {
    SLAB_RETURN_IF_ERROR(NextWrite(faults_));
    return real_->Sync();
  }
  absl::Status Publish(std::string_view manifest) override {
    SLAB_RETURN_IF_ERROR(NextWrite(faults_));
    return real_->Publish(manifest);
  }

 private:
  const std::unique_ptr<Writer> real_;
  Faults& faults_;
};

class FaultyStore final : public Store {
 public:
  FaultyStore(Store& real, Faults& faults) : real_(real), faults_(faults) {}

  absl::Status ReadManifest(std::string& manifest) override { return real_.ReadManifest(manifest); }
  absl::Status ReadBlock(uint64_t number, std::string& block) override {
    if (faults_.fail_block_reads) return absl::FailedPreconditionError("injected fault");
    return real_.ReadBlock(number, block);
  }
  absl::Status ReadRecord(uint64_t number, std::string& record) override {
    return real_.ReadRecord(number, record);
  }
  absl::StatusOr<std::unique_ptr<Writer>> BeginSave() override {
    SLAB_RETURN_IF_ERROR(NextWrite(faults_));
    return std::make_unique<FaultyWriter>(Must(real_.BeginSave()), faults_);
  }
  absl::Status AppendJournal(std::string_view record) override {
    SLAB_RETURN_IF_ERROR(NextWrite(faults_));
    return real_.AppendJournal(record);
  }
  absl::Status Drop() override {
    return faults_.fail_drops ? absl::UnavailableError("injected fault") : real_.Drop();
  }
  absl::StatusOr<uint64_t> CountRecords() override { return real_.CountRecords(); }
  absl::StatusOr<uint64_t> AppendToVolume(uint64_t volume, std::string_view block) override {
    if (faults_.fail_volumes) return absl::UnavailableError("injected fault");
    SLAB_RETURN_IF_ERROR(NextWrite(faults_));
    return real_.AppendToVolume(volume, block);
  }
  absl::Status ReadVolume(uint64_t volume, uint64_t place, std::string& block) override {
    return real_.ReadVolume(volume, place, block);
  }
  absl::Status FreeVolumesBefore(uint64_t volume) override {
    return real_.FreeVolumesBefore(volume);
  }
  absl::Status SetAside(const std::string& folder) override { return real_.SetAside(folder); }

 private:
  Store& real_;
  Faults& faults_;
};

}  // namespace

std::vector<StoreKind> StoreKinds() {
  if (!CheckRocksDbIsBuiltIn().ok()) return {StoreKind::kFile};
  return {StoreKind::kFile, StoreKind::kRocksDb};
}

void PrintTo(StoreKind kind, std::ostream* out) { *out << StoreKindName(kind); }

absl::StatusOr<Folder> OpenFolder(const std::string& path, std::optional<StoreKind> kind) {
  return Folder::OpenForWriting(path, BuiltInStores(), StoreChoice::Of(kind, "", {}));
}

StoreType ElsewhereStore() {
  return {.name = "elsewhere",
          .options = {{.key = "file", .required = true}},
          .open = [](const StoreRequest& request) -> absl::StatusOr<std::unique_ptr<Store>> {
            const std::string& file = request.options.at("file");
            if (!IsFolder(ParentOf(file))) return absl::UnavailableError("out of reach");
            return OpenFileStore(file);
          }};
}

std::string NewPath() { return testing::TempDir() + "/" + std::to_string(NewTenantId()); }

std::string ReadFile(const std::string& path) {
  std::ostringstream bytes;
  bytes << std::ifstream(path, std::ios::binary).rdbuf();
  return bytes.str();
}

void WriteFile(const std::string& path, const std::string& bytes) {
  std::filesystem::create_directories(ParentOf(path));
  std::ofstream(path, std::ios::binary) << bytes;
}

Files ReadFiles(const std::string& folder) {
  Files files;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(folder)) {
    if (entry.is_directory()) continue;
    files[entry.path().lexically_relative(folder)] = ReadFile(entry.path());
  }
  return files;
}

std::string WriteFiles(const Files& files) {
  const std::filesystem::path folder = NewPath();
  for (const auto& [name, bytes] : files) WriteFile(folder / name, bytes);
  return folder;
}

std::string Noise(size_t size, uint64_t seed) {
  bench::Random random(seed);
  std::string bytes;
  while (bytes.size() < size) AppendFixed(bytes, random.Next());
  bytes.resize(size);
  return bytes;
}

bool Contains(const std::string& text, const std::string& part) {
  return text.find(part) != std::string::npos;
}

FullDisk::FullDisk(uint64_t bytes) {
  std::signal(SIGXFSZ, SIG_IGN);
  LimitFileSize(bytes);
}

FullDisk::~FullDisk() { LimitFileSize(std::nullopt); }

void RecordingLog::Write(Level, std::string_view message) {
  base::MutexLock lock(mutex_);
  text_.append(message).push_back('\n');
}

std::string RecordingLog::text() const {
  base::MutexLock lock(mutex_);
  return text_;
}

uint64_t Client::Set(const std::string& key, const std::string& value,
                     cache::StoreRequest request) const {
  request.value = value;
  const cache::Result result = cache().Store(cache().Now(), cache().Hash(key), request);
  EXPECT_TRUE(result.ok()) << key;
  return result.cas;
}

void Client::Delete(const std::string& key, const cache::DeleteRequest& request) const {
  cache().Delete(cache().Now(), cache().Hash(key), request);
}

void Client::Fetch(const std::string& key, const cache::FetchRequest& request) const {
  cache().Fetch(cache().Now(), cache().Hash(key), request, [](const auto&, const auto&) {});
}

std::optional<std::string> Client::Value(const std::string& key) const {
  std::optional<std::string> value;
  cache().Fetch(cache().Now(), cache().Hash(key), {.kind = cache::FetchRequest::Kind::kPeek},
                [&](const cache::ItemView& item, const auto&) { value = item.value().ToString(); });
  return value;
}

std::optional<cache::ItemInfo> Client::Info(const std::string& key) const {
  std::optional<cache::ItemInfo> info;
  cache().Fetch(cache().Now(), cache().Hash(key), {.kind = cache::FetchRequest::Kind::kPeek},
                [&](const cache::ItemView& item, const auto&) { info = item.info(); });
  return info;
}

void Client::Fill(const std::string& prefix, int count, size_t size) const {
  for (int i = 0; i < count; ++i) {
    const std::string key = prefix + std::to_string(i);
    Set(key, Noise(size, Checksum(key)));
  }
}

int Client::Count(const std::string& prefix, int count, size_t size) const {
  int found = 0;
  for (int i = 0; i < count; ++i) {
    const std::string key = prefix + std::to_string(i);
    const std::optional<std::string> value = Value(key);
    EXPECT_TRUE(!value || value == Noise(size, Checksum(key))) << key;
    found += value ? 1 : 0;
  }
  return found;
}

Process::Process(Machine& on)
    : machine(on),
      clock(on.wall),
      registry(Must(tenants::Registry::Create(on.pool, on.tenants, clock))),
      folder(Must(OpenFolder(on.path, on.store))),
      store(std::make_unique<FaultyStore>(folder.store(), on.faults)),
      journal(*store, clock, {WithoutDelay(on.limits), registry->pool_stats().page_size}, log),
      restorer(*store, journal, *registry, on.settings, log) {
  journal.budget().SetTerms({.bytes_per_second = on.write_budget});
  journal.Follow(registry->List());
  absl::Status status = restorer.Begin();
  if (status.ok() && !on.open_ports) status = restorer.Load(&Proceed);
  if (status.ok()) status = journal.Start();
  restored = restorer.summary();
  if (!status.ok()) restored = status;
}

absl::Status Process::Load(Checkpoint checkpoint) {
  absl::Status status = restorer.Load(checkpoint);
  restored = restorer.summary();
  return status;
}

Process::~Process() { machine.wall = clock.Wall(); }

absl::Status Process::Save(Checkpoint checkpoint) {
  return SaveSnapshot(journal, SaveKind::kWhole, checkpoint);
}

void Process::Stop() { EXPECT_OK(SaveSnapshot(journal, SaveKind::kFinal, &Proceed)); }

void Process::Reconfigure(const std::vector<tenants::TenantOptions>& tenants) {
  EXPECT_OK(registry->Reconfigure(machine.pool.memory, tenants));
  journal.Follow(registry->List());
}

}  // namespace slabcached::snapshot
