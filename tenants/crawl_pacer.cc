#include "tenants/crawl_pacer.h"

#include <algorithm>
#include <cstdint>

namespace slabcached::tenants {

namespace {

using std::chrono::nanoseconds;

// Checking an item takes about 10 ns, so this leaves a crawl 2% of the time.
constexpr nanoseconds kRestPerItemChecked(500);
// Finding one dead item in this many is worth the search.
constexpr size_t kChecksPerFind = 8;

}  // namespace

// A tenant rests for its own crawl as if all were as long, but never for more than all there were.
void CrawlPacer::BeginRound(nanoseconds now) {
  now_ = now;
  const auto tenants = static_cast<int64_t>(rests_.size());
  nanoseconds total(0);
  for (const auto& [tenant, rest] : rests_) total += rest.earned;
  std::erase_if(rests_, [&](const auto& entry) {
    return now >= entry.second.since + std::min(entry.second.earned * tenants, total);
  });
}

void CrawlPacer::Record(const std::string& tenant, const cache::Crawler::Work& work) {
  if (work.checked <= kChecksPerFind * work.freed) return;
  const auto fruitless = static_cast<int64_t>(work.checked - kChecksPerFind * work.freed);
  rests_[tenant] = {now_, fruitless * kRestPerItemChecked};
}

}  // namespace slabcached::tenants
