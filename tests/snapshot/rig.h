// What the snapshot tests share: folders, and a server's worth of parts on a fake clock.

#ifndef SLABCACHED_TESTS_SNAPSHOT_RIG_H_
#define SLABCACHED_TESTS_SNAPSHOT_RIG_H_

#include <chrono>
#include <map>
#include <memory>
#include <optional>
#include <ostream>
#include <string>
#include <vector>

#include "base/clock.h"
#include "base/log.h"
#include "base/mutex.h"
#include "gtest/gtest.h"
#include "snapshot/live/checkpoint.h"
#include "snapshot/live/journal.h"
#include "snapshot/live/restore.h"
#include "snapshot/live/save.h"
#include "snapshot/stores/folder.h"
#include "tenants/registry.h"

#define ASSERT_OK(status) ASSERT_EQ((status), absl::OkStatus())
#define EXPECT_OK(status) EXPECT_EQ((status), absl::OkStatus())

namespace slabcached::snapshot {

inline constexpr uint64_t kMiB = 1 << 20;
inline constexpr std::chrono::seconds kFirstWall(1'800'000'000);

// The stores that this build has.
std::vector<StoreKind> StoreKinds();
void PrintTo(StoreKind kind, std::ostream* out);
// For writing, with the built-in stores.
absl::StatusOr<Folder> OpenFolder(const std::string& path, std::optional<StoreKind> kind);
// A store that is not built in. It keeps its snapshot at the option `file`.
StoreType ElsewhereStore();

// A path that nothing has used.
std::string NewPath();
std::string ReadFile(const std::string& path);
void WriteFile(const std::string& path, const std::string& bytes);
// Every file under `folder`, by its relative path.
using Files = std::map<std::string, std::string>;
Files ReadFiles(const std::string& folder);
// Returns the new folder.
std::string WriteFiles(const Files& files);
// Bytes that do not compress.
std::string Noise(size_t size, uint64_t seed);
bool Contains(const std::string& text, const std::string& part);

// While it lives, no file of this process can grow beyond `bytes`.
class FullDisk {
 public:
  explicit FullDisk(uint64_t bytes);
  ~FullDisk();
};

class RecordingLog final : public base::Log {
 public:
  bool Enabled(Level) const override { return true; }
  void Write(Level, std::string_view message) override;
  std::string text() const;

 private:
  mutable base::Mutex mutex_;
  std::string text_ ABSL_GUARDED_BY(mutex_);
};

// A tenant, in few words.
class Client {
 public:
  explicit Client(std::shared_ptr<tenants::Tenant> tenant) : tenant_(std::move(tenant)) {}

  cache::Cache& cache() const { return tenant_->cache(); }
  cache::Tick In(uint64_t seconds) const { return cache::ExpiryAfter(cache().Now().now, seconds); }
  // Returns the CAS value.
  uint64_t Set(const std::string& key, const std::string& value,
               cache::StoreRequest request = {}) const;
  void Delete(const std::string& key, const cache::DeleteRequest& request = {}) const;
  void Fetch(const std::string& key, const cache::FetchRequest& request = {}) const;
  void Touch(const std::string& key, cache::Tick expiry) const {
    Fetch(key, {.kind = cache::FetchRequest::Kind::kTouch, .new_expiry = expiry});
  }
  void Flush(cache::Tick at = cache::kAlreadyExpired) const { cache().Flush(cache().Now(), at); }
  // These two change nothing.
  std::optional<std::string> Value(const std::string& key) const;
  std::optional<cache::ItemInfo> Info(const std::string& key) const;

  // Sets PREFIX0, PREFIX1 and so on, each to a value of its own that does not compress.
  void Fill(const std::string& prefix, int count, size_t size = 100) const;
  // How many of those are there. A wrong value fails the test.
  int Count(const std::string& prefix, int count, size_t size = 100) const;

 private:
  std::shared_ptr<tenants::Tenant> tenant_;
};

// What a Process's store fails: above all the writes that are numbered `first` to `last`, from 0.
struct Faults {
  int first = -1;
  int last = -1;
  bool fail_drops = false;
  bool fail_block_reads = false;
  bool fail_volumes = false;
  int writes = 0;
};

struct Machine {
  std::string path = NewPath();
  StoreKind store = StoreKind::kFile;
  std::chrono::nanoseconds wall = kFirstWall;
  tenants::RegistryOptions pool{.memory = 16 * kMiB, .page_size = 64 << 10};
  std::vector<tenants::TenantOptions> tenants{{.name = "a"}, {.name = "b"}};
  Settings settings{};
  JournalLimits limits = JournalLimits::ForMemory(0);
  Faults faults{};
  uint64_t write_budget = 0;
  // A Process then starts its journal, and leaves the items to Load.
  bool open_ports = false;
};

// One run of a server, with no threads. Destroying it is a crash, and moves the machine's wall
// clock to that moment.
class Process {
 public:
  explicit Process(Machine& machine);
  ~Process();

  Client operator[](const std::string& tenant) const { return Client(registry->Find(tenant)); }
  absl::Status Load(Checkpoint checkpoint = [](Progress) { return absl::OkStatus(); });
  absl::Status Save(Checkpoint checkpoint = [](Progress) { return absl::OkStatus(); });
  // The final save.
  void Stop();
  void Reconfigure(const std::vector<tenants::TenantOptions>& tenants);

  Machine& machine;
  base::FakeClock clock;
  RecordingLog log;
  const std::unique_ptr<tenants::Registry> registry;
  Folder folder;
  const std::unique_ptr<Store> store;
  Journal journal;
  Restorer restorer;
  absl::StatusOr<RestoreSummary> restored;
};

// One Process after another on the same machine, for each store.
class RestartFixture : public testing::TestWithParam<StoreKind> {
 protected:
  RestartFixture() {
    machine_.store = GetParam();
    Crash();
  }

  // Ends the process, and starts another after `downtime`.
  void Crash(std::chrono::nanoseconds downtime = {}) {
    process_.reset();
    machine_.wall += downtime;
    process_.emplace(machine_);
    ASSERT_OK(process_->restored.status());
  }
  void CrashAfterJournal(std::chrono::nanoseconds downtime = {}) {
    process_->journal.Flush();
    Crash(downtime);
  }
  void Restart(std::chrono::nanoseconds downtime = {}) {
    process_->Stop();
    Crash(downtime);
  }
  void Save() { ASSERT_OK(process_->Save()); }
  void Pass(std::chrono::nanoseconds time) { process_->clock.Advance(time); }

  // With a round of the journal four times a second.
  void Serve(std::chrono::nanoseconds time) {
    constexpr std::chrono::milliseconds kRound(250);
    for (; time >= kRound; time -= kRound) {
      Pass(kRound);
      process_->journal.Flush();
    }
  }

  Client a() { return (*process_)["a"]; }
  Client b() { return (*process_)["b"]; }
  const RestoreSummary& restored() { return *process_->restored; }
  uint64_t Held(const std::string& name) { return process_->registry->Find(name)->held_bytes(); }

  Machine machine_;
  std::optional<Process> process_;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_TESTS_SNAPSHOT_RIG_H_
