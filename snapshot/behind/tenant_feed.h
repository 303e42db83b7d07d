// Hears what happens to one tenant's items, for the journal.
//
// THE RULE. The disk has a good copy of a key only while the cache holds that item, marked as
// saved. So the journal needs a key's hash only when a saved item changes or leaves, and grows no
// faster than copies are made. A copy that has expired needs none. The exception are *orphans*:
// good copies that a restore has not loaded. While there may be any, every write to an absent key
// counts.

#ifndef SLABCACHED_SNAPSHOT_BEHIND_TENANT_FEED_H_
#define SLABCACHED_SNAPSHOT_BEHIND_TENANT_FEED_H_

#include <atomic>
#include <memory>
#include <string_view>
#include <vector>

#include "base/mutex.h"
#include "cache/backup.h"
#include "snapshot/behind/change_buffer.h"
#include "snapshot/format/record.h"
#include "tenants/tenant.h"

namespace slabcached::snapshot {

// Safe from any thread. `changes` must outlive it.
class TenantFeed final : public cache::Backup {
 public:
  // Items that want a copy.
  struct News {
    std::vector<cache::Locator> inserted;
    std::vector<cache::Locator> rewritten;
    // There were more than it had room for.
    bool overflowed = false;
  };
  struct TickTouch {
    uint64_t hash;
    cache::Tick expiry;
  };

  // Hears from now until Retire, which must come before its end.
  TenantFeed(std::shared_ptr<tenants::Tenant> tenant, TenantId id, ChangeBuffer& changes);
  TenantFeed(const TenantFeed&) = delete;
  TenantFeed& operator=(const TenantFeed&) = delete;
  void Retire();
  bool retired() const { return retired_; }

  tenants::Tenant& tenant() const { return *tenant_; }
  const std::shared_ptr<tenants::Tenant>& shared_tenant() const { return tenant_; }
  TenantId id() const { return id_; }

  // These have what came since their last call. The room holds until the next: beyond it news
  // overflow, and a touch counts as a write.
  News TakeNews(size_t room);
  std::vector<TickTouch> TakeTouches(size_t room);
  // Whether anything has changed.
  bool TakeStirred() {
    return stirred_.load(std::memory_order_relaxed) && stirred_.exchange(false);
  }
  // What the flushes come to.
  TenantEvent TakeEvent(const Timeline& timeline);
  TenantEvent PeekEvent(const Timeline& timeline);

  bool orphans() const { return orphans_; }
  void set_orphans(bool orphans) { orphans_ = orphans; }
  // Voids the key's copies.
  void Void(std::string_view key);

  // For whoever marks items as saved. A copy that is not `published` is of no use in a crash yet.
  void CountSaved(int64_t items, bool published);
  void CountUnpublished(int64_t items) { unpublished_ += items; }
  void NotePublication() { unpublished_ = 0; }
  // About how many items a crash would keep.
  uint64_t kept_items() const;

  void OnInsert(cache::Caller caller, cache::Key key) override;
  void OnMiss(cache::Caller caller, cache::Key key) override;
  void OnRewrite(cache::Caller caller, cache::Key key) override;
  bool OnTouch(cache::Key key, uint64_t cas, cache::Tick expiry) override;
  void OnRemoval(std::string_view key, bool expired) override;
  void OnFlush(cache::Caller caller, cache::Tick at) override;

  // Every tenant has this much room.
  static constexpr size_t kLeastRoom = 4096;

 private:
  void Stir();
  void Tell(std::vector<cache::Locator>& list, cache::Key key) ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock_);

  const std::shared_ptr<tenants::Tenant> tenant_;
  const TenantId id_;
  ChangeBuffer& changes_;
  std::atomic<bool> retired_{false};
  std::atomic<bool> orphans_{false};
  std::atomic<bool> stirred_{false};
  // Spares inserts the lock once their list is full.
  std::atomic<bool> full_{false};

  alignas(64) std::atomic<int64_t> saved_{0};
  std::atomic<int64_t> unpublished_{0};
  base::SpinLock lock_;
  News news_ ABSL_GUARDED_BY(lock_);
  size_t room_for_news_ ABSL_GUARDED_BY(lock_) = kLeastRoom;
  std::vector<TickTouch> touches_ ABSL_GUARDED_BY(lock_);
  size_t room_for_touches_ ABSL_GUARDED_BY(lock_) = kLeastRoom;
  bool emptied_ ABSL_GUARDED_BY(lock_) = false;
  cache::Tick pending_flush_ ABSL_GUARDED_BY(lock_) = cache::kNever;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_BEHIND_TENANT_FEED_H_
