// A process with two tenants, `a` and `b`, over a fake disk and clock, with no threads.

#ifndef SLABCACHED_TESTS_FLASH_RIG_H_
#define SLABCACHED_TESTS_FLASH_RIG_H_

#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "base/clock.h"
#include "bench/random.h"
#include "cache/filler.h"
#include "cache/housekeeper.h"
#include "flash/manager.h"
#include "tenants/maintenance.h"
#include "tenants/registry.h"
#include "tests/flash/fake_disk.h"

namespace slabcached::flash {

inline constexpr uint64_t kMiB = 1 << 20;
inline constexpr uint64_t kSegment = 256 << 10;
inline constexpr size_t kValueSize = 4000;

struct KeptLog final : base::Log {
  bool Enabled(Level) const override { return true; }
  void Write(Level, std::string_view message) override { text.append(message).append("\n"); }
  bool Has(std::string_view words) const { return text.find(words) != std::string::npos; }

  std::string text;
};

// An item as a snapshot would have it.
struct Copy {
  std::string key;
  std::string value;
  cache::ItemInfo info;
};

struct Rig {
  static Settings Sized(uint64_t size) {
    return {.files = {{"disk", size}}, .segment_size = kSegment};
  }
  static std::string Key(int number) { return "key" + std::to_string(100'000 + number); }

  explicit Rig(Medium& medium, const Settings& settings = Sized(16 * kMiB),
               const Quotas& quotas = {}) {
    auto opened = Manager::Open(settings, *registry, log, [&medium](const std::string&) {
      return std::make_unique<FakeDisk>(medium);
    });
    status = opened.status();
    if (!status.ok()) return;
    manager = *std::move(opened);
    manager->SetTenants(quotas);
    status = manager->TakeOver();
  }
  ~Rig() {
    for (const auto& tenant : registry->List()) tenant->cache().housekeeper().CheckInvariants();
  }

  cache::Cache& cache(const char* name = "a") const { return registry->Find(name)->cache(); }
  cache::FlashStats stats(const char* name = "a") const { return *cache(name).Stats().flash; }

  // It depends on the number alone, and does not compress.
  std::string Value(int number, size_t size = kValueSize) const {
    bench::Random random(number);
    return std::string(noise.Cut(random, size));
  }

  void Work() {
    clock.Advance(std::chrono::milliseconds(10));
    manager->RunOnce();
    maintenance.RunOnce();
  }

  cache::Result Store(const std::string& key, const cache::StoreRequest& request,
                      const char* name = "a") {
    return cache(name).Store(cache(name).Now(), cache(name).Hash(key), request);
  }
  // At 16 MB a second.
  void Fill(int first, int end, const char* name = "a") {
    manager->EndInheriting();
    for (int number = first; number < end; ++number) {
      Store(Key(number), {.value = Value(number)}, name);
      if (number % 40 == 39) Work();
    }
    Work();
  }

  std::shared_ptr<tenants::Errand> Send(const std::string& key, tenants::Need need,
                                        const char* name = "a") {
    const auto group = std::make_shared<tenants::ErrandGroup>(nullptr);
    return registry->Find(name)
        ->tiers()
        .installed(tenants::LowerTiers::kFlash)
        ->Request(cache(name).Now(), cache(name).Hash(key), need, group);
  }
  std::optional<std::string> Finish(const std::string& text, tenants::Errand* errand,
                                    const char* name = "a") {
    const cache::Key key = cache(name).Hash(text);
    const cache::Caller caller = cache(name).Now();
    std::optional<std::string> value;
    cache(name).Fetch(caller, key,
                      {.fetched = errand != nullptr ? errand->Deliver(caller, key) : nullptr},
                      [&](const cache::ItemView& item, auto) { value = item.value().ToString(); });
    return value;
  }
  std::optional<std::string> Get(const std::string& key, const char* name = "a") {
    const auto errand = Send(key, tenants::Need::kValue, name);
    if (errand != nullptr) manager->RunOnce();
    return Finish(key, errand.get(), name);
  }
  // A wrong value aborts.
  int Hits(int first, int end, const char* name = "a") {
    int hits = 0;
    for (int number = first; number < end; ++number) {
      const std::optional<std::string> value = Get(Key(number), name);
      SLAB_CHECK(!value || *value == Value(number));
      hits += value.has_value();
    }
    return hits;
  }
  bool OnFlash(const std::string& key) const {
    bool stub = false;
    cache().Fetch(cache().Now(), cache().Hash(key), {.kind = cache::FetchRequest::Kind::kPeek},
                  [&](const cache::ItemView& item, auto) { stub = item.info().stub; });
    return stub;
  }

  std::vector<Copy> CopyStubs() const {
    std::vector<Copy> copies;
    const auto copy = [&](const cache::ItemView& item) {
      if (!item.info().stub) return;
      SLAB_CHECK(item.value().left() == 0);
      copies.push_back({std::string(item.key()), item.stub().ToString(), item.info()});
    };
    for (const auto cursor = cache().NewCursor(); cursor->Step(cache().Now().now, copy);) {
    }
    return copies;
  }
  // Returns how many went in.
  size_t Restore(const std::vector<Copy>& copies, const char* name = "a") {
    cache::Filler filler(cache(name), 4096);
    size_t taken = 0;
    for (const Copy& copy : copies) {
      taken += filler.Put(cache(name).Now(), cache(name).Hash(copy.key),
                          {.value = copy.value, .info = copy.info}) == cache::Outcome::kOk;
    }
    manager->EndInheriting();
    return taken;
  }

  base::FakeClock clock;
  KeptLog log;
  const bench::Noise noise{kMiB};
  const std::unique_ptr<tenants::Registry> registry = *tenants::Registry::Create(
      {.memory = 4 * kMiB},
      {{.name = "a", .cache = {.hash_seed = 1}}, {.name = "b", .cache = {.hash_seed = 2}}}, clock);
  tenants::Maintenance maintenance{*registry};
  absl::Status status;
  std::unique_ptr<Manager> manager;
};

}  // namespace slabcached::flash

#endif  // SLABCACHED_TESTS_FLASH_RIG_H_
