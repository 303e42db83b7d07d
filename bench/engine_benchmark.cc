// What the cache's commands cost without a network. Keys are drawn before the clock starts.

#include <benchmark/benchmark.h>

#include <array>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "base/check.h"
#include "base/clock.h"
#include "bench/random.h"
#include "tenants/maintenance.h"
#include "tenants/registry.h"

namespace slabcached::bench {
namespace {

constexpr uint64_t kMiB = 1 << 20;
constexpr size_t kBatch = 32;
constexpr size_t kValueSize = 100;
constexpr size_t kDraws = 1 << 21;
constexpr int kMostThreads = 2;

// Twenty bytes that stand for a number.
class KeyText {
 public:
  explicit KeyText(uint64_t number = 0) {
    for (char& c : text_) {
      c = static_cast<char>('a' + number % 16);
      number /= 16;
    }
  }
  std::string_view view() const { return {text_.data(), text_.size()}; }

 private:
  std::array<char, 20> text_{};
};

struct Access {
  KeyText key;
  bool write = false;
};

// One tenant, with its background threads running as in the server.
class Engine {
 public:
  Engine(uint64_t memory, size_t value_size)
      : registry_(*tenants::Registry::Create({.memory = memory, .lanes = kMostThreads},
                                             {{.name = "bench"}}, clock_)),
        value_(value_size, 'v') {
    maintenance_.Start();
  }

  cache::Cache& cache() { return cache_; }

  void Set(cache::Caller caller, cache::Key key) {
    SLAB_CHECK(cache_.Store(caller, key, {.value = value_}).ok());
  }

  void SetRange(uint64_t first, uint64_t count) {
    const cache::Caller caller = cache_.Now();
    for (uint64_t i = first; i < first + count; ++i) Set(caller, cache_.Hash(KeyText(i).view()));
  }

  // Lets the hash table finish growing, so that what follows measures a settled cache.
  void Settle() {
    maintenance_.Stop();
    maintenance_.RunOnce();
    maintenance_.Start();
  }

  // Copies the value out, as a reply would. Every key is expected to be there.
  void Get(cache::Caller caller, cache::Key key) {
    std::array<char, kValueSize> reply;
    SLAB_CHECK(cache_.Get(caller, key,
                          [&](const cache::ItemView& item) { item.value().CopyTo(reply.data()); }));
    benchmark::DoNotOptimize(reply);
  }

 private:
  base::SystemClock clock_;
  const std::unique_ptr<tenants::Registry> registry_;
  cache::Cache& cache_ = registry_->Find("bench")->cache();
  tenants::Maintenance maintenance_{*registry_};
  const std::string value_;
};

std::unique_ptr<Engine> EngineHolding(uint64_t keys) {
  auto engine = std::make_unique<Engine>(1024 * kMiB, kValueSize);
  engine->SetRange(0, keys);
  engine->Settle();
  return engine;
}

std::vector<Access> DrawAccesses(uint64_t keys, double alpha, double writes, uint64_t seed) {
  const Zipf zipf(keys, alpha);
  Random random(seed);
  std::vector<Access> accesses(kDraws);
  for (Access& access : accesses) {
    // Scattered, so that popular items are not neighbours in memory.
    access = {KeyText(zipf.Draw(random) * 2'654'435'761 % keys), random.Chance(writes)};
  }
  return accesses;
}

// An iteration is one key. `engine` is read only once every thread has reached the loop.
void Serve(benchmark::State& state, const std::unique_ptr<Engine>& engine,
           const std::vector<Access>& accesses, bool prefetch) {
  std::array<cache::Key, kBatch> keys;
  for (size_t next = 0; state.KeepRunningBatch(kBatch); next = (next + kBatch) % kDraws) {
    cache::Cache& cache = engine->cache();
    const cache::Caller caller = cache.Now(state.thread_index());
    for (size_t i = 0; i < kBatch; ++i) keys[i] = cache.Hash(accesses[next + i].key.view());
    if (prefetch) cache.Prefetch(keys);
    for (size_t i = 0; i < kBatch; ++i) {
      if (accesses[next + i].write) {
        engine->Set(caller, keys[i]);
      } else {
        engine->Get(caller, keys[i]);
      }
    }
  }
  state.SetItemsProcessed(static_cast<int64_t>(state.iterations()));
}

// New keys into a new cache, so first touches of its pages and the table's growth are included.
void SetIntoFreeMemory(benchmark::State& state) {
  const size_t value_size = state.range(0);
  const uint64_t count = 64 * kMiB / (value_size + 64);
  std::unique_ptr<Engine> engine;
  while (state.KeepRunningBatch(static_cast<benchmark::IterationCount>(count))) {
    state.PauseTiming();
    engine = std::make_unique<Engine>(256 * kMiB, value_size);
    state.ResumeTiming();
    engine->SetRange(0, count);
  }
  state.SetItemsProcessed(static_cast<int64_t>(state.iterations()));
}
BENCHMARK(SetIntoFreeMemory)->ArgName("value")->Arg(100)->Arg(4096)->UseRealTime();

void SetWithEviction(benchmark::State& state) {
  constexpr uint64_t kMemory = 64 * kMiB;
  const size_t value_size = state.range(0);
  Engine engine(kMemory, value_size);
  uint64_t next = kMemory / value_size;
  engine.SetRange(0, next);
  engine.Settle();
  for (; state.KeepRunningBatch(kBatch); next += kBatch) engine.SetRange(next, kBatch);
  state.SetItemsProcessed(static_cast<int64_t>(state.iterations()));
}
BENCHMARK(SetWithEviction)->ArgName("value")->Arg(100)->Arg(4096)->UseRealTime();

// What two threads reach on this machine when they share nothing: the ceiling for SharedCache.
void SeparateCaches(benchmark::State& state) {
  constexpr uint64_t kKeys = 1'000'000;
  Serve(state, EngineHolding(kKeys), DrawAccesses(kKeys, 0.99, 0.05, state.thread_index()), true);
}
BENCHMARK(SeparateCaches)->ThreadRange(1, kMostThreads)->Iterations(8 * kDraws)->UseRealTime();

// Uniform keys: a small set stays in the processor's cache, and a large one does not.
void LookUp(benchmark::State& state) {
  const uint64_t keys = state.range(0);
  Serve(state, EngineHolding(keys), DrawAccesses(keys, 0, 0, 1), state.range(1) != 0);
}
BENCHMARK(LookUp)
    ->ArgNames({"keys", "prefetch"})
    ->ArgsProduct({{1000, 1'000'000}, {0, 1}})
    ->Iterations(kDraws)
    ->UseRealTime();

// Zipf 0.99 with 95% reads. Compare items_per_second between one thread and two.
void RegisterSharedCache(std::unique_ptr<Engine>& engine) {
  const auto run = [&engine](benchmark::State& state) {
    constexpr uint64_t kKeys = 1'000'000;
    if (state.thread_index() == 0) engine = EngineHolding(kKeys);
    Serve(state, engine, DrawAccesses(kKeys, 0.99, 0.05, state.thread_index()),
          state.range(0) != 0);
    if (state.thread_index() == 0) engine.reset();
  };
  benchmark::RegisterBenchmark("SharedCache", run)
      ->ArgName("prefetch")
      ->DenseRange(0, 1)
      ->ThreadRange(1, kMostThreads)
      ->Iterations(2 * kDraws)
      ->UseRealTime();
}

}  // namespace
}  // namespace slabcached::bench

int main(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  if (benchmark::ReportUnrecognizedArguments(argc, argv)) return 1;
  std::unique_ptr<slabcached::bench::Engine> shared;
  slabcached::bench::RegisterSharedCache(shared);
  benchmark::RunSpecifiedBenchmarks();
  benchmark::Shutdown();
}
