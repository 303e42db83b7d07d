// Two caches in one process share 32 MiB. One is flooded, and the other's reserve keeps its items.

#include <cstdlib>
#include <iostream>
#include <optional>
#include <string>

#include "base/clock.h"
#include "cache/cache.h"
#include "tenants/maintenance.h"
#include "tenants/registry.h"

namespace {

using slabcached::cache::Cache;

bool Set(Cache& cache, const std::string& key, const std::string& value) {
  return cache.Store(cache.Now(), cache.Hash(key), {.value = value}).ok();
}

std::optional<std::string> Get(Cache& cache, const std::string& key) {
  std::optional<std::string> value;
  cache.Get(cache.Now(), cache.Hash(key),
            [&](const auto& item) { value = item.value().ToString(); });
  return value;
}

}  // namespace

int main() {
  const slabcached::base::SystemClock clock;
  const auto registry = slabcached::tenants::Registry::Create(
      {.memory = 32 << 20},
      {{.name = "sessions", .quota = {.reserve = 8 << 20}}, {.name = "thumbnails"}}, clock);
  if (!registry.ok()) {
    std::cerr << registry.status() << '\n';
    return EXIT_FAILURE;
  }
  slabcached::tenants::Maintenance maintenance(**registry);
  maintenance.Start();

  const auto sessions = (*registry)->Find("sessions");
  const auto thumbnails = (*registry)->Find("thumbnails");
  bool stored = Set(sessions->cache(), "user:42", "signed in");
  const std::string picture(10'000, 'x');
  for (int i = 0; i < 10'000; ++i) stored &= Set(thumbnails->cache(), std::to_string(i), picture);

  for (const auto& tenant : (*registry)->List()) {
    std::cout << tenant->name() << ": " << tenant->cache().Stats().items << " items in "
              << tenant->held_bytes() / 1024 << " KiB\n";
  }
  const std::optional<std::string> session = Get(sessions->cache(), "user:42");
  std::cout << "user:42 is " << session.value_or("gone") << '\n';
  return stored && session == "signed in" ? EXIT_SUCCESS : EXIT_FAILURE;
}
