#ifndef SLABCACHED_CACHE_HOUSEKEEPER_H_
#define SLABCACHED_CACHE_HOUSEKEEPER_H_

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "absl/functional/function_ref.h"
#include "base/counter.h"
#include "cache/compression/compressor.h"
#include "cache/crawler.h"
#include "cache/engine/inventory.h"
#include "cache/ghosts.h"
#include "cache/hit_curve.h"
#include "cache/page_source.h"
#include "cache/policy/ages.h"
#include "cache/upkeep/class_learner.h"
#include "cache/upkeep/page_mover.h"

namespace slabcached::cache {

class DictionaryKeeper;
class Packer;

// What a rebalancer needs to know of one class. Counts are since the cache was made.
struct ClassReport {
  ClassId id = kPoolClass;
  size_t pages = 0;
  size_t spare_pages = 0;  // That its items could do without.
  // The memory, in pages, over which `edge_hits` and `ghost_hits` were won.
  double edge_pages = 0;
  double ghost_pages = 0;
  bool ever_read = false;  // Some of its items have been read.
  uint64_t hits = 0;
  uint64_t edge_hits = 0;   // Items that a use saved from eviction.
  uint64_t ghost_hits = 0;  // Evicted keys that were missed and stored again.
  uint64_t evictions = 0;   // For its own new items.
  uint64_t inserted_bytes = 0;

  size_t items = 0;
  size_t packed_items = 0;
  // The chunks in use: all, those of items that are kept rather than on trial, and those of items
  // that were used often.
  size_t used_bytes = 0;
  size_t kept_bytes = 0;
  size_t top_bytes = 0;
  uint64_t evicted_bytes = 0;
  double last_evicted_overdue = 0;
  PageOffer offer{};
};

struct CacheReport {
  uint64_t reads = 0;
  uint64_t inserted_bytes = 0;
  size_t items = 0;
  std::vector<ClassReport> classes{};  // Those that have pages.
  std::vector<FarHit> far_hits{};      // Since the last report.
  size_t dictionary_pages = 0;
};

// A cache's background work, and the handles by which its pages are moved. Maintain and Report are
// for one thread, and Crawl for one thread; the rest is safe from any.
class Housekeeper {
 public:
  Housekeeper(Inventory& inventory, PageMover& mover, DictionaryKeeper& keeper, Packer& packer,
              const Tuning& tuning);

  // Whether anything has happened, since the last call, that Maintain should look at.
  bool TakeCall() { return inventory_.TakeHousekeeperCall(); }
  // Does a bounded share of resizing, learning and returning free pages. True if there
  // is more to do at once.
  bool Maintain(Tick now);
  Crawler::Work Crawl(Caller caller, absl::FunctionRef<bool()> go_on);
  // Does a short step of compression, and returns the CPU time that it took; nothing if there is no
  // work. One Compressor can serve all the caches of a thread.
  std::optional<std::chrono::nanoseconds> Pack(Tick now, bool short_of_memory,
                                               Compressor& compressor);
  // Makes all the room that compression can, for a restore that has run out. False if it made next
  // to none.
  bool PackAll(Tick now, absl::FunctionRef<bool()> go_on);

  CacheReport Report();
  // How the cache's keys fare at each age, and how long to keep them from now on; see
  // cache/policy/lru.h. A cache that is told nothing is a plain LRU that favours items used often.
  std::vector<AgeCount> CountAges(Tick now) { return inventory_.watch().Count(now); }
  void SetLruHorizon(Age age) { inventory_.SetLruHorizon(age); }
  void SetHorizons(ClassId id, const Horizons& horizons);
  // The class keeps this many pages, and grows to them rather than evict an item that is kept.
  void SetFloor(ClassId id, size_t pages);
  // What a page of the class earns, which decides who gives one up on demand.
  void SetWorth(ClassId id, double worth);
  PageDonor& donor() { return mover_; }
  // Adds a page that the PageSource has already counted as this cache's.
  void Grant(Tick now, ClassId id, PageId page);
  // Moves the items on a few pages whose id is `limit` or more to the pages that `replacement`
  // gives. True if it left any.
  bool LeavePagesFrom(Tick now, PageId limit,
                      absl::FunctionRef<std::optional<PageId>()> replacement,
                      absl::FunctionRef<bool()> may_evict);

  std::vector<CurvePoint> EstimateHitCurve();

  // Aborts if the structures disagree. No other thread may be using the cache.
  void CheckInvariants();

  void SetTuning(const Tuning& tuning);
  Crawler& crawler() { return crawler_; }
  uint64_t runs() const { return runs_.value(); }

 private:
  bool ReturnSparePage(SlabClass& slab_class, Tick now);
  void Describe(SlabClass& slab_class, ClassReport& report)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  void UpdateHitCurve();

  Inventory& inventory_;
  PageMover& mover_;
  DictionaryKeeper& keeper_;
  Packer& packer_;
  Crawler crawler_;
  ClassLearner learner_;
  std::atomic<bool> crawl_{true};
  std::atomic<bool> learn_{true};
  uint64_t flushed_below_ = inventory_.sequencer().flushed_below();
  base::Counter runs_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_HOUSEKEEPER_H_
