// What a worker does for a batch of requests, without the network: parsing, look-ups and replies.
// The arguments are the requests in a batch and the keys in the cache. With few keys the protocol's
// own cost shows; with many, the wait for memory.

#include <benchmark/benchmark.h>

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "base/check.h"
#include "base/clock.h"
#include "base/log.h"
#include "bench/random.h"
#include "server/net/reply_buffer.h"
#include "server/protocol/service.h"
#include "tenants/maintenance.h"
#include "tenants/registry.h"

namespace slabcached::bench {
namespace {

constexpr size_t kValueSize = 100;
constexpr size_t kRequests = 1 << 18;

using Keys = std::vector<std::string>;
using Encoder = std::string (*)(const Keys&);

// 20 bytes.
std::string KeyOf(uint64_t index) { return "key:" + std::to_string(1'000'000'000'000'000 + index); }

std::string Value() { return std::string(kValueSize, 'v'); }

std::string Each(const Keys& keys, const std::string& before, const std::string& after) {
  std::string bytes;
  for (const std::string& key : keys) bytes.append(before).append(key).append(after);
  return bytes;
}

// All before the key. Every size here fits one byte.
std::string BinaryHead(char opcode, size_t extras_size, size_t value_size) {
  std::string head(24 + extras_size, '\0');
  head[0] = '\x80';
  head[1] = opcode;
  head[3] = static_cast<char>(KeyOf(0).size());
  head[4] = static_cast<char>(extras_size);
  head[11] = static_cast<char>(extras_size + KeyOf(0).size() + value_size);
  return head;
}

std::string TextGet(const Keys& keys) { return Each(keys, "get ", "\r\n"); }
std::string TextMultiget(const Keys& keys) { return "get" + Each(keys, " ", "") + "\r\n"; }
std::string MetaGet(const Keys& keys) { return Each(keys, "mg ", " v f\r\n"); }
std::string BinaryGet(const Keys& keys) { return Each(keys, BinaryHead(0x0c, 0, 0), ""); }
std::string TextSet(const Keys& keys) {
  return Each(keys, "set ", " 0 0 100\r\n" + Value() + "\r\n");
}
std::string MetaSet(const Keys& keys) { return Each(keys, "ms ", " 100\r\n" + Value() + "\r\n"); }
std::string BinarySet(const Keys& keys) {
  return Each(keys, BinaryHead(0x01, 8, kValueSize), Value());
}

void Fill(tenants::Registry& registry, uint64_t key_count) {
  cache::Cache& cache = registry.Find("default")->cache();
  tenants::Maintenance maintenance(registry);
  const std::string value = Value();
  for (uint64_t i = 0; i < key_count; ++i) {
    SLAB_CHECK(cache.Store(cache.Now(), cache.Hash(KeyOf(i)), {.value = value}).ok());
    if (i % 4096 == 0) maintenance.RunOnce();  // Grows the table.
  }
}

std::vector<std::string> Batches(Encoder encode, size_t batch_size, uint64_t key_count) {
  Random random(1);
  std::vector<std::string> batches(kRequests / batch_size);
  for (std::string& batch : batches) {
    Keys keys(batch_size);
    for (std::string& key : keys) key = KeyOf(random.Below(key_count));
    batch = encode(keys);
  }
  return batches;
}

void Session(benchmark::State& state, Encoder encode) {
  const base::SystemClock clock;
  base::NullLog log;
  const std::unique_ptr<tenants::Registry> registry =
      tenants::Registry::Create({.memory = 512 << 20}, {{.name = "default"}}, clock).value();
  Fill(*registry, state.range(1));
  protocol::Service service({}, {}, {}, *registry, log);
  const std::unique_ptr<net::Session> session = service.Open({});
  const std::vector<std::string> batches = Batches(encode, state.range(0), state.range(1));
  net::ReplyBuffer out;
  size_t next = 0;
  while (state.KeepRunningBatch(state.range(0))) {
    const std::string& batch = batches[next++ % batches.size()];
    SLAB_CHECK(session->Run(batch, out).consumed == batch.size());
    out.Consume(out.size());
  }
  state.SetItemsProcessed(state.iterations());
}

void Sizes(benchmark::internal::Benchmark* benchmark) {
  benchmark->ArgNames({"batch", "keys"})->Args({1, 1000})->Args({16, 1000})->Args({16, 500'000});
}

BENCHMARK_CAPTURE(Session, text_get, TextGet)->Apply(Sizes);
BENCHMARK_CAPTURE(Session, text_multiget, TextMultiget)->Apply(Sizes);
BENCHMARK_CAPTURE(Session, meta_get, MetaGet)->Apply(Sizes);
BENCHMARK_CAPTURE(Session, binary_get, BinaryGet)->Apply(Sizes);
BENCHMARK_CAPTURE(Session, text_set, TextSet)->Apply(Sizes);
BENCHMARK_CAPTURE(Session, meta_set, MetaSet)->Apply(Sizes);
BENCHMARK_CAPTURE(Session, binary_set, BinarySet)->Apply(Sizes);

}  // namespace
}  // namespace slabcached::bench

BENCHMARK_MAIN();
