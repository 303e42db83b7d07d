// One tenant's cache: slab classes, a hash table and a segmented LRU over pages from a PageSource.
//
// Every method is safe from any thread. Each command is atomic for its key.

#ifndef SLABCACHED_CACHE_CACHE_H_
#define SLABCACHED_CACHE_CACHE_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "cache/backup.h"
#include "cache/item_view.h"
#include "cache/observers.h"
#include "cache/options.h"
#include "cache/requests.h"
#include "cache/stats.h"
#include "cache/types.h"

namespace slabcached::cache {

class FillGate;
class Housekeeper;
class PageSource;
class Spiller;

// Walks a cache a few items at a time, holding no lock between steps. A key that is there from the
// first step to the last is seen exactly once, whatever the table and the pages do meanwhile; no
// key is seen twice. For one thread at a time. The cache must outlive it.
class Cursor {
 public:
  explicit Cursor(Inventory& inventory);
  Cursor(const Cursor&) = delete;
  Cursor& operator=(const Cursor&) = delete;
  ~Cursor();

  // Visits the live items of the next bucket. Returns false when there is none left. The visitor
  // runs under a lock, where it should take an item's packed() form if it has one.
  bool Step(Tick now, ItemVisitor visit);

 private:
  // The buckets `first`, `first + stride` and so on.
  struct Slice {
    size_t first;
    size_t stride;
  };

  Inventory& inventory_;
  const size_t buckets_;
  size_t next_ = 0;
  std::vector<Slice> pending_;  // What is left of a bucket that has split since the first step.
};

enum class ReassignOutcome : uint8_t { kOk, kBadClass, kSameClass, kNoSpare, kBusy };

class Cache {
 public:
  // `pages` and `clock` must outlive the cache. Callers use lanes below `lanes`.
  Cache(const CacheOptions& options, PageSource& pages, const base::Clock& clock,
        uint32_t lanes = 1);
  Cache(const Cache&) = delete;
  Cache& operator=(const Cache&) = delete;
  ~Cache();

  // Reads the clock. One Caller serves a whole batch of requests that have already arrived.
  Caller Now(uint32_t lane = 0) const;
  Key Hash(std::string_view key) const;

  // Starts loading what commands on these keys will touch. Best with 8 to 64 keys.
  void Prefetch(std::span<const Key> keys) const;
  // The same for keys of several caches over one pool: `keys[i]` is for `caches[i]`.
  static void Prefetch(std::span<const Cache* const> caches, std::span<const Key> keys);

  // Both return whether they called `visit`. Get is the quick form of a default Fetch.
  bool Get(Caller caller, Key key, ItemVisitor visit);
  bool Fetch(Caller caller, Key key, const FetchRequest& request, FetchVisitor visit);

  // A plain set that fails for size or memory removes the old value.
  Result Store(Caller caller, Key key, const StoreRequest& request);
  // Does what Store does with a value that is too large, for a caller that has not kept the value.
  void RefuseTooLarge(Caller caller, Key key, StoreMode mode);
  Result Delete(Caller caller, Key key, const DeleteRequest& request = {});
  Result Arithmetic(Caller caller, Key key, const ArithmeticRequest& request);

  // From the tick `at`, everything written before then is gone. Replaces a pending flush. Takes
  // constant time.
  void Flush(Caller caller, Tick at = kAlreadyExpired);
  std::optional<Tick> pending_flush() const;

  std::unique_ptr<Cursor> NewCursor();
  // Visits the live items that have this locator, as a Cursor would. Prefetch them first.
  void Visit(Tick now, Locator locator, ItemVisitor visit);
  void PrefetchLocated(std::span<const Locator> locators) const;
  // Whether the key has a live item. It counts for nothing, and changes nothing.
  bool Holds(Caller caller, Key key);
  // As in Stats, but quicker.
  uint64_t item_count() const;

  // Adds a saved item as it was; `info.size` and `info.class_id` are ignored. It takes only free
  // memory (kNoMemory), and leaves a key that is present alone (kExists). Within a segment, items
  // restored later are evicted sooner. Observers are not told. Call RaiseCasFloor first, or the
  // item takes 8 bytes more. For a cache that is taking writes, use a Filler.
  Outcome Restore(Caller caller, Key key, std::string_view value, const ItemInfo& info);
  // Above every CAS value that the cache has made so far.
  uint64_t cas_ceiling() const;
  // CAS values made from now on are at least `floor`. They have 55 bits, so it is capped at 2^54.
  void RaiseCasFloor(uint64_t floor);
  // The chunk sizes of the learned classes. Sizes that do not suit this cache are left out.
  std::vector<uint32_t> learned_sizes() const;
  void AdoptLearnedSizes(std::span<const uint32_t> sizes);

  // Null detaches. On return the previous observer is no longer being called.
  void SetChangeObserver(ChangeObserver* observer);
  void SetEvictionObserver(EvictionObserver* observer);
  void SetBackup(Backup* backup);

  // The options that the cache was made with; `tuning()` has what holds now.
  const CacheOptions& options() const;
  Tuning tuning() const;
  void SetTuning(const Tuning& tuning);
  // Asks the background crawler to look at every item soon.
  void RequestCrawl();
  // Moves a page now. No `from` means the class that needs it least; `to` may be kPoolClass.
  ReassignOutcome ReassignPage(Caller caller, std::optional<ClassId> from, ClassId to);

  struct ClassShape {
    ClassId id;
    size_t chunk_size;
    size_t chunks_per_page;
  };
  // Every class that new items may go to, by ascending id.
  std::vector<ClassShape> class_table() const;

  // Counts run from the last ResetStats; LifetimeStats ignores resets.
  CacheStats Stats() const;
  CacheStats LifetimeStats() const;
  void ResetStats();

  // Background work and page moves, for whoever runs the cache.
  Housekeeper& housekeeper() const;

 private:
  friend class Drain;
  friend class Filler;
  friend class Skim;
  friend class Stubs;
  Inventory& inventory() const;
  Spiller& spiller() const;
  Outcome Fill(Caller caller, Key key, const FillRequest& request, const FillGate* gate);

  struct Parts;
  const std::unique_ptr<Parts> parts_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_CACHE_H_
