// One tenant's items that wait to be written behind.
//
// It remembers them by their locators, in a 64th of the tenant's memory. Beyond that it forgets
// them, and sweeps the table for items that are not saved. Each round ranks a window of them, so an
// item that is read while it waits moves ahead.

#ifndef SLABCACHED_SNAPSHOT_BEHIND_BACKLOG_H_
#define SLABCACHED_SNAPSHOT_BEHIND_BACKLOG_H_

#include <cstddef>
#include <cstdint>
#include <deque>
#include <memory>
#include <span>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "cache/cache.h"
#include "snapshot/behind/tenant_feed.h"
#include "snapshot/format/block.h"

namespace slabcached::snapshot {

// For one thread at a time. The feed must outlive it.
class Backlog {
 public:
  // Larger items wait for a save: writing one would hold up the journal.
  static constexpr size_t kLargestItem = 16 << 20;

  explicit Backlog(TenantFeed& feed);

  // Takes the feed's news. Call it before the round's hashes are taken.
  void Collect();
  // Says that all the news so far have had their hashes taken.
  void Settle();
  // Items have come that the feed has not heard of.
  void Recount() { forgot_ = true; }
  // About how many items wait. 0 only if none does.
  size_t size() const;

  // A round: Rank looks at about `most` items. Each Copy then adds the hottest that are left to
  // `block`, until it has about `bytes`, marks them as saved, and returns their one heat.
  void Rank(size_t most);
  bool has_ranked() const { return next_ < ranked_.size(); }
  uint8_t Copy(size_t bytes, const Timeline& timeline, BlockBuilder& block);
  void EndRound();

  TenantFeed& feed() const { return feed_; }
  // The bytes that it counts as having had, for sharing the budget.
  uint64_t served = 0;

 private:
  struct Candidate {
    cache::Locator locator;
    uint8_t heat;
    // It is wanted even if it is marked as saved: that copy may be of an earlier round than the
    // hash of its last change.
    bool fresh;
    uint32_t idle_seconds;
  };

  size_t Capacity() const;
  void Wait(cache::Locator locator, size_t capacity);
  void Consider(const cache::ItemView& item, cache::Locator locator, bool fresh);
  void Examine(std::span<const cache::Locator> locators, bool fresh);
  void Sweep(size_t most);
  void CopyItem(const Candidate& candidate, const Timeline& timeline, BlockBuilder& block);

  TenantFeed& feed_;
  cache::Cache& cache_;
  // Rewritten items come first: they have been worth a copy before.
  std::vector<cache::Locator> rewritten_;
  std::vector<cache::Locator> inserted_;
  std::deque<cache::Locator> waiting_;
  // Some item is in none of those lists, and the sweep in hand may miss it.
  bool forgot_;
  std::unique_ptr<cache::Cursor> sweep_;

  cache::Tick now_ = 0;
  std::vector<Candidate> ranked_;
  size_t next_ = 0;
  // Two copies of a key in one round could differ, and neither would void the other.
  absl::flat_hash_set<cache::Locator> copied_;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_BEHIND_BACKLOG_H_
