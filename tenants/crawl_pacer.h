#ifndef SLABCACHED_TENANTS_CRAWL_PACER_H_
#define SLABCACHED_TENANTS_CRAWL_PACER_H_

#include <chrono>
#include <map>
#include <string>

#include "cache/crawler.h"

namespace slabcached::tenants {

// Makes a tenant whose crawl found little sit out the next rounds. All such crawls together then
// take a few percent of a core, and a large tenant's do not delay a small one's. Not thread-safe.
class CrawlPacer {
 public:
  void BeginRound(std::chrono::nanoseconds now);
  bool Resting(const std::string& tenant) const { return rests_.contains(tenant); }
  void Record(const std::string& tenant, const cache::Crawler::Work& work);

 private:
  struct Rest {
    std::chrono::nanoseconds since;
    std::chrono::nanoseconds earned;  // What it would be with no other tenant.
  };

  std::chrono::nanoseconds now_{0};
  std::map<std::string, Rest> rests_;
};

}  // namespace slabcached::tenants

#endif  // SLABCACHED_TENANTS_CRAWL_PACER_H_
