#include "tenants/packing_rota.h"

#include <algorithm>
#include <utility>

#include "cache/housekeeper.h"

namespace slabcached::tenants {

namespace {

using std::chrono::nanoseconds;

// Packing starts a little before the first eviction, so that it can make room in time.
bool AboutAt(size_t pages, size_t most) { return pages + std::max<size_t>(most / 32, 1) >= most; }

}  // namespace

bool PackingRota::ShortOfMemory(const PageAccount& account) const {
  const cache::PagePool& pool = broker_.pool();
  // Below its reserve, the pages that packing itself takes could bring it to where it may lose
  // items.
  return account.held() >= account.reserve() && (AboutAt(account.held(), account.max_pages()) ||
                                                 AboutAt(pool.used_pages(), pool.total_pages()));
}

bool PackingRota::Round(nanoseconds turn, absl::FunctionRef<bool()> go_on) {
  const std::shared_ptr<const TenantList> tenants = broker_.holders();
  const auto overruns = std::exchange(overruns_, {});
  cache::Tick now = cache::CurrentTick(clock_);
  bool worked = false;
  for (const std::shared_ptr<Tenant>& tenant : *tenants) {
    const auto overrun = overruns.find(tenant.get());
    nanoseconds left = overrun == overruns.end() ? turn : turn - overrun->second;
    bool stepped = false;
    while (left > nanoseconds(0)) {
      const std::optional<nanoseconds> took =
          tenant->cache().housekeeper().Pack(now, ShortOfMemory(tenant->account()), compressor_);
      if (!took) break;
      left -= *took;
      stepped = true;
    }
    if (left <= nanoseconds(0)) overruns_[tenant.get()] = -left;
    if (!stepped) continue;
    worked = true;
    if (!go_on()) break;
    now = cache::CurrentTick(clock_);
  }
  compressor_.Tidy();
  if (worked) return true;
  // Nobody else wants the time.
  return !std::exchange(overruns_, {}).empty();
}

}  // namespace slabcached::tenants
