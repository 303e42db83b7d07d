#include "snapshot/behind/roster.h"

#include <algorithm>
#include <utility>

#include "absl/container/flat_hash_set.h"

namespace slabcached::snapshot {
namespace {

// A 32nd of the tenant's memory.
size_t RoomForTouches(const tenants::Tenant& tenant) {
  return std::max<size_t>(tenant.held_bytes() / 32 / sizeof(TenantFeed::TickTouch),
                          TenantFeed::kLeastRoom);
}

}  // namespace

bool Roster::Follow(const std::vector<std::shared_ptr<tenants::Tenant>>& tenants) {
  absl::flat_hash_set<const tenants::Tenant*> wanted;
  for (const auto& tenant : tenants) wanted.insert(tenant.get());
  bool changed = 0 != std::erase_if(members_, [&](const auto& member) {
                   return !wanted.contains(&member.second.feed->tenant());
                 });
  for (const auto& tenant : tenants) {
    if (members_.contains(tenant->name())) continue;
    members_.try_emplace(tenant->name(), tenant, NewTenantId(), changes_);
    changed = true;
  }
  return changed;
}

std::shared_ptr<TenantFeed> Roster::Adopt(const TenantEntry& entry, bool emptied) {
  const auto found = members_.find(entry.name);
  if (found == members_.end()) return nullptr;
  std::shared_ptr<tenants::Tenant> tenant = found->second.feed->shared_tenant();
  members_.erase(found);
  Member& member = members_.try_emplace(entry.name, tenant, entry.id, changes_).first->second;
  member.feed->set_orphans(true);
  member.entry.held_bytes = entry.held_bytes;
  member.entry.shelved_before = entry.shelved_before;
  member.entry.shelved_for = entry.shelved_for;
  member.emptied = emptied;
  return member.feed;
}

void Roster::ForgetEarlierRuns() {
  for (auto& [name, member] : members_) {
    member.feed->set_orphans(false);
    member.entry.shelved_before = 0;
    member.entry.shelved_for = {};
  }
}

bool Roster::VoidOrphans(const std::set<std::string>& tenants) {
  bool any = false;
  for (auto& [name, member] : members_) {
    TenantFeed& feed = *member.feed;
    if (!tenants.contains(name) || !feed.orphans()) continue;
    any = member.emptied = true;
    member.entry.shelved_before = 0;
    member.entry.shelved_for = {};
    feed.set_orphans(false);
    feed.CountUnpublished(static_cast<int64_t>(feed.kept_items()));
  }
  return any;
}

bool Roster::TakeHashes(std::vector<uint64_t>& hashes) {
  ChangeBuffer::Batch batch = changes_.Take();
  for (const auto& chunk : batch.chunks) hashes.insert(hashes.end(), chunk.begin(), chunk.end());
  changes_.Recycle(std::move(batch.chunks));
  return !batch.overflowed;
}

// The order matters. An item's hash must not be of a later round than its news, or it would void
// the copy that they bring; nor of an earlier round than a touch before it, which would then apply
// to that copy.
Roster::Taken Roster::Take(const Timeline& timeline, bool with_touches, JournalRecord& record) {
  Taken taken{.overflowed = std::exchange(lost_ahead_, false)};
  for (auto& [name, member] : members_) member.backlog.Collect();
  record.hashes = std::exchange(ahead_, {});
  taken.overflowed |= !TakeHashes(record.hashes);
  for (auto& [name, member] : members_) {
    TenantFeed& feed = *member.feed;
    for (const auto& touch : feed.TakeTouches(with_touches ? RoomForTouches(feed.tenant()) : 0)) {
      record.touches.push_back({touch.hash, timeline.FromTick(touch.expiry)});
    }
    taken.stirred |= feed.TakeStirred();
    member.emptied |= feed.TakeEvent(timeline).emptied;
    taken.stirred |= member.emptied;
  }
  taken.stirred |= !record.hashes.empty() || !record.touches.empty();
  return taken;
}

// An item may have changed between Take and its copying. If a crash came before the next round, its
// earlier copy would then be good too. So what has happened since Take goes into both rounds.
void Roster::Finish(const Timeline& timeline, JournalRecord& record) {
  if (!record.blocks.empty()) {
    lost_ahead_ = !TakeHashes(ahead_);
    record.hashes.insert(record.hashes.end(), ahead_.begin(), ahead_.end());
  }
  for (auto& [name, member] : members_) {
    TenantEvent event = member.feed->PeekEvent(timeline);
    event.emptied |= std::exchange(member.emptied, false);
    if (event.emptied || event.pending_flush != kEndOfTime) record.events.push_back(event);
  }
}

std::vector<Backlog*> Roster::Backlogs() {
  std::vector<Backlog*> backlogs;
  for (auto& [name, member] : members_) {
    if (member.backlog.size() != 0) backlogs.push_back(&member.backlog);
  }
  return backlogs;
}

void Roster::SettleBacklogs() {
  for (auto& [name, member] : members_) member.backlog.Settle();
}

void Roster::RecountBacklogs() {
  for (auto& [name, member] : members_) member.backlog.Recount();
}

Feeds Roster::feeds() const {
  Feeds feeds;
  for (const auto& [name, member] : members_) feeds.push_back(member.feed);
  return feeds;
}

std::vector<TenantEntry> Roster::Describe(const Timeline& timeline) {
  std::vector<TenantEntry> entries;
  for (auto& [name, member] : members_) {
    TenantEntry& entry = member.entry;
    const tenants::Tenant& tenant = member.feed->tenant();
    entry.name = name;
    entry.id = member.feed->id();
    entry.pending_flush = member.feed->PeekEvent(timeline).pending_flush;
    entry.cas_ceiling = tenant.cache().cas_ceiling();
    // Orphans need memory too.
    entry.held_bytes = std::max(tenant.held_bytes(), member.feed->orphans() ? entry.held_bytes : 0);
    entry.learned_sizes = tenant.cache().learned_sizes();
    entries.push_back(entry);
  }
  return entries;
}

std::vector<TenantEntry> Roster::DescribeForSave(const Timeline& timeline) {
  std::vector<TenantEntry> entries = Describe(timeline);
  for (TenantEntry& entry : entries) {
    entry.held_bytes = members_.at(entry.name).feed->tenant().held_bytes();
    entry.shelved_before = 0;
    entry.shelved_for = {};
  }
  return entries;
}

bool Roster::HasDrifted() const {
  return std::any_of(members_.begin(), members_.end(), [](const auto& each) {
    const TenantEntry& entry = each.second.entry;
    const tenants::Tenant& tenant = each.second.feed->tenant();
    return tenant.held_bytes() > entry.held_bytes + entry.held_bytes / 8 ||
           tenant.cache().learned_sizes() != entry.learned_sizes;
  });
}

}  // namespace slabcached::snapshot
