// The tenants that the journal follows, and what each round takes from them.

#ifndef SLABCACHED_SNAPSHOT_BEHIND_ROSTER_H_
#define SLABCACHED_SNAPSHOT_BEHIND_ROSTER_H_

#include <cstddef>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "snapshot/behind/backlog.h"
#include "snapshot/behind/change_buffer.h"
#include "snapshot/behind/tenant_feed.h"
#include "snapshot/format/record.h"

namespace slabcached::snapshot {

using Feeds = std::vector<std::shared_ptr<TenantFeed>>;

// For one thread at a time. Its feeds may be shared, but not used after its end.
class Roster {
 public:
  struct Taken {
    // Anything at all has changed.
    bool stirred = false;
    // Hashes were lost, because nobody took them in time.
    bool overflowed = false;
  };

  // `buffer_bytes` is for the hashes that wait between rounds.
  explicit Roster(size_t buffer_bytes) : changes_(buffer_bytes) {}

  // Follows just these from now on. Returns whether that is a change.
  bool Follow(const std::vector<std::shared_ptr<tenants::Tenant>>& tenants);
  // Continues a saved tenant under its id, with its shelf and with orphans. Null if no tenant of
  // that name is followed. `emptied` voids all that it has so far.
  std::shared_ptr<TenantFeed> Adopt(const TenantEntry& entry, bool emptied);
  // For when the only copies are those that were made in this run.
  void ForgetEarlierRuns();
  // Has the next round void all copies of each of these tenants that has orphans. Returns whether
  // there is such a tenant.
  bool VoidOrphans(const std::set<std::string>& tenants);

  // A round. Take puts all changes so far into the record, and only then may items be copied.
  // Finish adds the events, and what it takes for the new copies to void the earlier ones.
  Taken Take(const Timeline& timeline, bool with_touches, JournalRecord& record);
  void Finish(const Timeline& timeline, JournalRecord& record);

  // Those in which items wait.
  std::vector<Backlog*> Backlogs();
  void SettleBacklogs();
  void RecountBacklogs();

  size_t size() const { return members_.size(); }
  Feeds feeds() const;
  // Without blocks or times.
  std::vector<TenantEntry> Describe(const Timeline& timeline);
  // The same as of a new save, which has nothing of earlier runs.
  std::vector<TenantEntry> DescribeForSave(const Timeline& timeline);
  // Whether a tenant's memory or classes have changed much since Describe.
  bool HasDrifted() const;

 private:
  struct Member {
    Member(std::shared_ptr<tenants::Tenant> tenant, TenantId id, ChangeBuffer& changes)
        : feed(std::make_shared<TenantFeed>(std::move(tenant), id, changes)), backlog(*feed) {}
    ~Member() { feed->Retire(); }

    const std::shared_ptr<TenantFeed> feed;
    Backlog backlog;
    // As last described.
    TenantEntry entry;
    // In the round in hand.
    bool emptied = false;
  };

  // Returns false if some were lost.
  bool TakeHashes(std::vector<uint64_t>& hashes);

  ChangeBuffer changes_;
  std::map<std::string, Member> members_;
  // What Finish has taken ahead of the next round.
  std::vector<uint64_t> ahead_;
  bool lost_ahead_ = false;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_BEHIND_ROSTER_H_
