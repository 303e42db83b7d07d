#ifndef SLABCACHED_CACHE_CRAWLER_H_
#define SLABCACHED_CACHE_CRAWLER_H_

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "absl/functional/function_ref.h"
#include "base/counter.h"
#include "cache/engine/inventory.h"

namespace slabcached::cache {

// Frees expired and flushed items that nobody asks for. Each page knows when its first item
// expires, so a crawl reads only the pages that are due, and reads them in address order.
//
// What it frees unasked counts as reclaimed, like the work of memcached's LRU maintainer, and what
// a requested crawl frees as the crawler's.
class Crawler {
 public:
  struct Work {
    size_t checked = 0;
    size_t freed = 0;
  };

  explicit Crawler(Inventory& inventory) : inventory_(inventory) {}

  // For one thread at a time. Unless `enabled`, only a requested crawl is made. `go_on` is asked
  // between pages.
  Work Crawl(Caller caller, bool enabled, absl::FunctionRef<bool()> go_on);

  // From any thread.
  void RequestFullCrawl() { requested_ = true; }
  // Also from a request until its crawl begins, so that a client can wait for the end.
  bool running() const { return requested_ || running_; }
  uint64_t crawls() const { return crawls_.value(); }

 private:
  void CrawlPage(SlabClass& slab_class, PageId page, Tick now, Inventory::Cause cause, Work& work);

  Inventory& inventory_;
  uint64_t swept_below_ = inventory_.sequencer().flushed_below();
  std::atomic<bool> requested_{false};
  std::atomic<bool> running_{false};
  base::Counter crawls_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_CRAWLER_H_
