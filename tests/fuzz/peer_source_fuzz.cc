// Feeds a source of warming with any commands, one to a line. An empty line is a client's write.

#include <cstdint>
#include <string>
#include <string_view>

#include "base/check.h"
#include "cache/housekeeper.h"
#include "server/peer/source/followers.h"
#include "server/peer/source/sender.h"

namespace slabcached::peer {
namespace {

void Check(std::string_view input) {
  constexpr int kMostSteps = 1000;
  base::FakeClock clock;
  const auto registry = *tenants::Registry::Create({.memory = 2 << 20}, {{.name = "shop"}}, clock);
  cache::Cache& cache = registry->Find("shop")->cache();
  const auto store = [&cache](std::string_view key) {
    SLAB_CHECK(cache.Store(cache.Now(), cache.Hash(key), {.value = "value"}).ok());
  };
  store("a");
  store("b");
  Followers followers;
  Sender sender(
      *registry, [&](std::string_view) { return followers.Follow(registry->Find("shop")); },
      nullptr);
  while (!input.empty()) {
    const std::string_view line = input.substr(0, input.find('\n'));
    input.remove_prefix(std::min(line.size() + 1, input.size()));
    std::string out;
    if (line.empty()) store("b");
    if (!sender.Begin(cache.Now(), line, out)) continue;
    for (int steps = 0; sender.Continue(cache.Now(), out) != Sender::Step::kDone; ++steps) {
      SLAB_CHECK(steps < kMostSteps);
    }
  }
  SLAB_CHECK(cache.item_count() == 2 && cache::GetHits(cache.Stats().events) == 0);
  cache.housekeeper().CheckInvariants();
}

}  // namespace
}  // namespace slabcached::peer

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  slabcached::peer::Check(std::string(data, data + size));
  return 0;
}
