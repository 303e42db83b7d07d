#ifndef SLABCACHED_CACHE_MEMORY_PAGE_SOURCE_H_
#define SLABCACHED_CACHE_MEMORY_PAGE_SOURCE_H_

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <optional>

#include "absl/functional/function_ref.h"
#include "cache/memory/page_pool.h"
#include "cache/types.h"

namespace slabcached::cache {

// The page that a cache would miss least.
struct PageOffer {
  ClassId id = kPoolClass;
  bool spare = false;      // No item would be lost.
  bool last_page = false;  // Of its class, which may soon need one again.
  double worth = 0;        // As last set with Housekeeper::SetWorth.
  size_t class_pages = 0;
  bool floor = false;  // Its class is small, and keeps its pages however old its items are.
  // About how overdue the class's items are, a page's worth from its cold end. 1 is an item that
  // has gone unused for just as long as its queue is meant to keep it.
  double overdue = 0;

  bool CheaperThan(const PageOffer& other) const {
    if (spare != other.spare) return spare;
    if (last_page != other.last_page) return !last_page;
    if (floor != other.floor) return !floor;
    if (worth != other.worth) return worth < other.worth;
    if (overdue != other.overdue) return overdue > other.overdue;
    return class_pages > other.class_pages;
  }

  // Whether the page is better used by a class that evicts items which are `taker` overdue. The
  // margin pays for the copying, and lets pages come to rest.
  bool Beats(double taker) const { return !floor && overdue > taker * 1.2; }
  // How overdue each item must be that such a move evicts. It keeps a giver from being drained
  // much further than others that have yet to be asked, and counts for less with each offer that
  // the class has failed to keep. A spare page was offered for nothing.
  double LeastOverdueFor(double taker, int failures = 0) const {
    if (spare) return std::numeric_limits<double>::infinity();
    return std::max(taker * 1.1, std::ldexp(std::min(overdue, 1.0) * 0.75, -failures));
  }
};

// The classes of one cache that a search for a page has done with.
//
// An offer may prove too good: another thread gets to a spare page first, or the items behind a
// tail are less overdue than it. The class's items may still be the oldest, or be far too young to
// go, so it makes a new offer, up to twice.
class TriedClasses {
 public:
  explicit TriedClasses(uint64_t bits) : bits_(bits) {}

  uint64_t bits() const { return bits_; }
  // Not counting spare pages, which say nothing of the items.
  int failures(const PageOffer& offer) const { return failed_[offer.id].paid; }
  void Skip(const PageOffer& offer) { bits_ |= ClassBit(offer.id); }
  void Failed(const PageOffer& offer) {
    FailedOffers& failed = failed_[offer.id];
    ++(offer.spare ? failed.spare : failed.paid);
    if (failed.spare + failed.paid == kMostOffers) Skip(offer);
  }

 private:
  static constexpr int kMostOffers = 3;
  struct FailedOffers {
    uint8_t spare = 0;
    uint8_t paid = 0;
  };

  uint64_t bits_;
  std::array<FailedOffers, kChainClass + 1> failed_{};
};

// A cache as a giver of pages. Called under none of its locks.
class PageDonor {
 public:
  virtual ~PageDonor() = default;
  virtual size_t pages() const = 0;
  // Leaves out the classes whose bit is set in `except`.
  virtual std::optional<PageOffer> Offer(uint64_t except) = 0;
  // Empties a page of the class and hands it over. Nothing if every page tried is in use, or if
  // live items would be lost and `may_evict` does not allow it. That is asked before each
  // eviction, while no other page of this cache is being emptied.
  virtual std::optional<PageId> Release(Tick now, ClassId id,
                                        absl::FunctionRef<bool()> may_evict) = 0;
  // The same, but first evicts items that are at least `least` overdue until the class has a page
  // to spare. Nothing if they do not add up to one. With an infinite `least`, nothing is evicted.
  virtual std::optional<PageId> ReleaseOverdue(Tick /*now*/, ClassId /*id*/, double /*least*/,
                                               absl::FunctionRef<bool()> /*may_evict*/) {
    return std::nullopt;
  }
};

// Where a cache gets its pages, and who says whether it may evict. Called from any thread; all but
// the three that reclaim may be called under the cache's locks.
//
// This base class gives a cache the whole pool. Tenants override it to share one.
class PageSource {
 public:
  explicit PageSource(PagePool& pool) : pool_(pool) {}
  virtual ~PageSource() = default;

  PagePool& pool() const { return pool_; }

  // A page that nobody has to give up.
  virtual std::optional<PageId> TakeFree() { return pool_.Take(); }
  virtual void Give(PageId page) { pool_.Give(page); }

  // Whether the cache may drop its live items to make room.
  virtual bool MayEvict() const { return true; }
  // Not where nothing may ever be evicted: in a full cache a packed item could not be overwritten.
  virtual bool MayPack() const { return true; }
  // Whether a Reclaim that has just failed would go on failing, rather than having met pages in
  // use.
  virtual bool Hopeless() const { return false; }
  // The most that the cache could hold.
  virtual size_t max_pages() const { return pool_.total_pages(); }

  // The same, less what other caches are guaranteed and hold. Slower.
  virtual size_t ReachablePages() const { return max_pages(); }

  // Finds a page for the class `id` by emptying one, of `own` or of another cache. Only as a
  // last resort may it be a class's last page.
  virtual std::optional<PageId> Reclaim(Tick now, ClassId id, bool last_resort, PageDonor& own);

  // Finds a page for the class `id`, whose coldest item is only `overdue`, among classes whose
  // items are further gone. Those of `own` whose bit is set in `except` are left alone.
  virtual std::optional<PageId> ReclaimOverdue(Tick now, ClassId id, double overdue, PageDonor& own,
                                               uint64_t except);

  // For when Reclaim has failed a few times: has pins released, and tries again. Nothing may also
  // mean that `own` can now evict.
  virtual std::optional<PageId> ReclaimPinned(Tick /*now*/, ClassId /*id*/, PageDonor& /*own*/) {
    return std::nullopt;
  }

  // The cache has work for its Housekeeper that should not wait.
  virtual void Wake() {}

 private:
  PagePool& pool_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_MEMORY_PAGE_SOURCE_H_
