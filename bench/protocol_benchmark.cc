// What a worker does for a batch of requests, without the network: parsing, look-ups and replies.
// The arguments are the requests in a batch and the keys in the cache. With few keys the protocol's
// own cost shows; with many, the wait for memory.

#include <benchmark/benchmark.h>

#include <array>
#include <chrono>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "base/check.h"
#include "base/clock.h"
#include "base/cpu_time.h"
#include "base/log.h"
#include "bench/load/wire.h"
#include "bench/random.h"
#include "server/net/interface/reply_buffer.h"
#include "server/protocol/service.h"
#include "tenants/maintenance.h"
#include "tenants/registry.h"

namespace slabcached::bench {
namespace {

constexpr size_t kValueSize = 100;
constexpr size_t kRequests = 1 << 18;

enum class Shape : uint8_t { kGets, kMultiget, kSets };

// 20 bytes.
std::string KeyOf(uint64_t index) { return "key:" + std::to_string(1'000'000'000'000'000 + index); }

std::string Encode(Protocol protocol, Shape shape, const std::vector<std::string_view>& keys) {
  const std::string value(kValueSize, 'v');
  std::string bytes;
  if (shape == Shape::kMultiget) {
    AppendGet(protocol, keys, bytes);
    return bytes;
  }
  for (const std::string_view& key : keys) {
    if (shape == Shape::kSets) {
      AppendSet(protocol, key, value, bytes);
    } else {
      AppendGet(protocol, {&key, 1}, bytes);
    }
  }
  return bytes;
}

void Fill(tenants::Registry& registry, uint64_t key_count) {
  cache::Cache& cache = registry.Find("default")->cache();
  tenants::Maintenance maintenance(registry);
  const std::string value(kValueSize, 'v');
  for (uint64_t i = 0; i < key_count; ++i) {
    SLAB_CHECK(cache.Store(cache.Now(), cache.Hash(KeyOf(i)), {.value = value}).ok());
    if (i % 4096 == 0) maintenance.RunOnce();  // Grows the table.
  }
}

std::vector<std::string> Batches(Protocol protocol, Shape shape, size_t batch_size,
                                 uint64_t key_count) {
  Random random(1);
  std::vector<std::string> batches(kRequests / batch_size);
  for (std::string& batch : batches) {
    std::vector<std::string> keys(batch_size);
    for (std::string& key : keys) key = KeyOf(random.Below(key_count));
    batch = Encode(protocol, shape, {keys.begin(), keys.end()});
  }
  return batches;
}

void Session(benchmark::State& state, Protocol wire, Shape shape) {
  const base::SystemClock clock;
  base::NullLog log;
  const std::unique_ptr<tenants::Registry> registry =
      tenants::Registry::Create({.memory = 512 << 20}, {{.name = "default"}}, clock).value();
  Fill(*registry, state.range(1));
  protocol::Service service({}, {}, {}, *registry, log);
  const std::unique_ptr<net::Session> session = service.Open({});
  const std::vector<std::string> batches = Batches(wire, shape, state.range(0), state.range(1));
  net::ReplyBuffer out;
  size_t next = 0;
  while (state.KeepRunningBatch(state.range(0))) {
    const std::string& batch = batches[next++ % batches.size()];
    SLAB_CHECK(session->Run(batch, out).consumed == batch.size());
    out.Consume(out.size());
  }
  state.SetItemsProcessed(state.iterations());
}

// Two services take short turns at one cache, and one is sampled as by `slabctl keys hot`. An
// iteration gives each the two seconds of a default listing.
void Sampling(benchmark::State& state, Shape shape) {
  constexpr int kRequestsInATurn = 8192;
  const base::SystemClock clock;
  base::NullLog log;
  const std::unique_ptr<tenants::Registry> registry =
      tenants::Registry::Create({.memory = 512 << 20}, {{.name = "default"}}, clock).value();
  Fill(*registry, state.range(1));
  protocol::Service plain({}, {}, {}, *registry, log);
  protocol::Service sampled({}, {}, {}, *registry, log);
  const std::array sessions{plain.Open({}), sampled.Open({})};
  const std::vector<std::string> batches =
      Batches(Protocol::kText, shape, state.range(0), state.range(1));
  net::ReplyBuffer out;
  size_t next = 0;
  std::array<std::chrono::duration<double>, 2> spent{};
  double requests = 0;
  const auto take_turns = [&] {
    for (const auto end = spent[1] + std::chrono::seconds(2); spent[1] < end;) {
      for (size_t side = 0; side < sessions.size(); ++side) {
        const auto start = base::ThreadCpuTime();
        for (int64_t done = 0; done < kRequestsInATurn; done += state.range(0)) {
          const std::string& batch = batches[next++ % batches.size()];
          SLAB_CHECK(sessions[side]->Run(batch, out).consumed == batch.size());
          out.Consume(out.size());
        }
        spent[side] += base::ThreadCpuTime() - start;
      }
      requests += kRequestsInATurn;
    }
  };
  while (state.KeepRunning()) SLAB_CHECK(sampled.SampleRequests("default", take_turns).has_value());
  state.counters["plain_ns"] = 1e9 * spent[0].count() / requests;
  state.counters["added_ns"] = 1e9 * (spent[1] - spent[0]).count() / requests;
}

void Sizes(benchmark::internal::Benchmark* benchmark) {
  benchmark->ArgNames({"batch", "keys"})->Args({1, 1000})->Args({16, 1000})->Args({16, 500'000});
}

BENCHMARK_CAPTURE(Session, text_get, Protocol::kText, Shape::kGets)->Apply(Sizes);
BENCHMARK_CAPTURE(Session, text_multiget, Protocol::kText, Shape::kMultiget)->Apply(Sizes);
BENCHMARK_CAPTURE(Session, meta_get, Protocol::kMeta, Shape::kGets)->Apply(Sizes);
BENCHMARK_CAPTURE(Session, binary_get, Protocol::kBinary, Shape::kGets)->Apply(Sizes);
BENCHMARK_CAPTURE(Session, text_set, Protocol::kText, Shape::kSets)->Apply(Sizes);
BENCHMARK_CAPTURE(Session, meta_set, Protocol::kMeta, Shape::kSets)->Apply(Sizes);
BENCHMARK_CAPTURE(Session, binary_set, Protocol::kBinary, Shape::kSets)->Apply(Sizes);
BENCHMARK_CAPTURE(Sampling, get, Shape::kGets)->Apply(Sizes);
BENCHMARK_CAPTURE(Sampling, set, Shape::kSets)->Apply(Sizes);

}  // namespace
}  // namespace slabcached::bench

BENCHMARK_MAIN();
