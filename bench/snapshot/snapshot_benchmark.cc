// Saving, restoring and journaling, without the network. Files go under $TMPDIR, or /tmp.

#include <benchmark/benchmark.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <string>

#include "base/check.h"
#include "bench/random.h"
#include "snapshot/manager.h"
#include "snapshot/stores/files.h"
#include "tenants/maintenance.h"

namespace slabcached::bench {
namespace {

using snapshot::StoreKind;

constexpr size_t kBatch = 32;
constexpr size_t kValueSize = 100;

class TemporaryFolder {
 public:
  TemporaryFolder() {
    const char* parent = std::getenv("TMPDIR");
    path_ = std::string(parent != nullptr ? parent : "/tmp") + "/slabcached-bench-XXXXXX";
    SLAB_CHECK(mkdtemp(path_.data()) != nullptr);
  }
  ~TemporaryFolder() { snapshot::RemoveAll(path_).IgnoreError(); }

  const std::string& path() const { return path_; }

 private:
  std::string path_;
};

// One tenant, with room for `items`.
class Server {
 public:
  explicit Server(uint64_t items)
      : registry_(tenants::Registry::Create({.memory = std::max<uint64_t>(items * 256, 1 << 30)},
                                            {{.name = "bench"}}, clock_)
                      .value()),
        cache_(registry_->Find("bench")->cache()) {
    maintenance_.Start();
  }

  snapshot::Manager& StartSnapshots(const TemporaryFolder& folder, StoreKind store) {
    manager_ =
        snapshot::Manager::Open({.path = folder.path(), .store = store}, *registry_, log_).value();
    manager_->SetTenants({"bench"});
    SLAB_CHECK(manager_->Restore().ok());
    return *manager_;
  }

  // Sets a batch of keys, the way a pipeline does.
  template <typename NextKey>
  void SetBatch(NextKey next_key, bool random_values) {
    std::array<std::array<uint64_t, 2>, kBatch> texts;
    std::array<cache::Key, kBatch> keys;
    for (size_t i = 0; i < kBatch; ++i) {
      texts[i] = {0, next_key()};
      keys[i] = cache_.Hash({reinterpret_cast<const char*>(&texts[i]), sizeof(texts[i])});
    }
    cache_.Prefetch(keys);
    const cache::Caller caller = cache_.Now();
    std::array<uint64_t, kValueSize / sizeof(uint64_t) + 1> value{};
    for (const cache::Key& key : keys) {
      if (random_values) std::generate(value.begin(), value.end(), [&] { return random_.Next(); });
      const std::string_view bytes(reinterpret_cast<const char*>(&value), kValueSize);
      SLAB_CHECK(cache_.Store(caller, key, {.value = bytes}).ok());
    }
  }

  void Fill(uint64_t items, bool random_values) {
    for (uint64_t next = 0; next < items;) SetBatch([&] { return next++; }, random_values);
  }

 private:
  base::SystemClock clock_;
  base::NullLog log_;
  Random random_{1};
  const std::unique_ptr<tenants::Registry> registry_;
  cache::Cache& cache_;
  tenants::Maintenance maintenance_{*registry_};
  std::unique_ptr<snapshot::Manager> manager_;
};

void Sizes(benchmark::internal::Benchmark* benchmark) {
  benchmark->ArgNames({"items", "random"})->ArgsProduct({{2'000'000}, {0, 1}});
  benchmark->Iterations(3)->UseRealTime()->Unit(benchmark::kMillisecond);
}

void Save(benchmark::State& state, StoreKind store) {
  const TemporaryFolder folder;
  Server server(state.range(0));
  snapshot::Manager& manager = server.StartSnapshots(folder, store);
  server.Fill(state.range(0), state.range(1) != 0);
  while (state.KeepRunning()) SLAB_CHECK(manager.Save().ok());
  state.SetItemsProcessed(state.iterations() * state.range(0));
  state.counters["MiB"] = static_cast<double>(manager.report().snapshot->bytes) / (1 << 20);
}
BENCHMARK_CAPTURE(Save, rocksdb, StoreKind::kRocksDb)->Apply(Sizes);
BENCHMARK_CAPTURE(Save, file, StoreKind::kFile)->Apply(Sizes);

void Restore(benchmark::State& state, StoreKind store) {
  const TemporaryFolder folder;
  const uint64_t items = state.range(0);
  {
    Server server(items);
    snapshot::Manager& manager = server.StartSnapshots(folder, store);
    server.Fill(items, state.range(1) != 0);
    SLAB_CHECK(manager.Close().ok());
  }
  while (state.KeepRunning()) {
    Server server(items);
    SLAB_CHECK(server.StartSnapshots(folder, store).report().restore->items.restored == items);
  }
  state.SetItemsProcessed(state.iterations() * state.range(0));
}
BENCHMARK_CAPTURE(Restore, rocksdb, StoreKind::kRocksDb)->Apply(Sizes);
BENCHMARK_CAPTURE(Restore, file, StoreKind::kFile)->Apply(Sizes);

// The CPU time is the whole process's, so it includes the journal's thread.
void Set(benchmark::State& state) {
  const uint64_t keys = state.range(0);
  const TemporaryFolder folder;
  Server server(keys);
  server.Fill(keys, /*random_values=*/false);
  if (state.range(1) != 0)
    SLAB_CHECK(server.StartSnapshots(folder, StoreKind::kRocksDb).Save().ok());
  Random random(1);
  while (state.KeepRunningBatch(kBatch)) {
    server.SetBatch([&] { return random.Below(keys); }, /*random_values=*/false);
  }
}
BENCHMARK(Set)
    ->ArgNames({"keys", "journal"})
    ->ArgsProduct({{100'000, 2'000'000}, {0, 1}})
    ->Iterations(8'000'000)
    ->MeasureProcessCPUTime();

}  // namespace
}  // namespace slabcached::bench

BENCHMARK_MAIN();
