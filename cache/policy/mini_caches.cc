#include "cache/policy/mini_caches.h"

#include <algorithm>

namespace slabcached::cache {

namespace {

constexpr uint64_t kWarmPercent = 80;
// Bounds the time that one large write spends pushing out tiny entries.
constexpr int kMostSurvivors = 1024;

// The bits of a sampled hash that are still random.
uint32_t Short(uint64_t hash) { return static_cast<uint32_t>(hash); }

}  // namespace

void MiniCaches::Move(size_t cache, Index index, Queue to) {
  Entry& entry = entries_[index];
  Link& link = entry.links[cache];
  const auto link_of = [&](List& list, Index at) -> Link& {
    return at == kNone ? list.ends : entries_[at].links[cache];
  };
  if (const Queue from = entry.standing[cache].queue; from != kAbsent) {
    List& list = caches_[cache].lists[from];
    link_of(list, link.prev).next = link.next;
    link_of(list, link.next).prev = link.prev;
    list.bytes -= entry.size;
  }
  entry.standing[cache].queue = to;
  if (to == kAbsent) return;
  List& list = caches_[cache].lists[to];
  link = {kNone, list.ends.next};
  link_of(list, link.next).prev = index;
  list.ends.next = index;
  list.bytes += entry.size;
}

uint32_t MiniCaches::Read(uint64_t hash, Tick now) {
  constexpr uint32_t kAll = (1U << kCaches) - 1;
  const auto found = index_.find(Short(hash));
  if (found == index_.end()) return kAll;
  Entry& entry = entries_[found->second];
  if (entry.expiry <= now) {
    Remove(found->second);
    return kAll;
  }
  uint32_t missed = 0;
  for (size_t cache = 0; cache < kCaches; ++cache) {
    Standing& standing = entry.standing[cache];
    if (standing.queue >= kGhost) missed |= 1U << cache;
    standing.read = true;
  }
  return missed;
}

void MiniCaches::SetSize(Entry& entry, size_t size) {
  for (size_t cache = 0; cache < kCaches; ++cache) {
    const Queue queue = entry.standing[cache].queue;
    if (queue != kAbsent) caches_[cache].lists[queue].bytes += size - entry.size;
  }
  entry.size = size;
}

void MiniCaches::Resize(uint64_t hash, size_t size) {
  const auto found = index_.find(Short(hash));
  if (found != index_.end()) SetSize(entries_[found->second], size);
}

void MiniCaches::Write(uint64_t hash, size_t size, Tick expiry) {
  auto found = index_.find(Short(hash));
  if (found == index_.end()) {
    if (index_.size() >= most_entries_ && !DropOldest()) return;
    if (unused_.empty()) {
      unused_.push_back(entries_.size());
      entries_.emplace_back();
    }
    found = index_.emplace(Short(hash), unused_.back()).first;
    unused_.pop_back();
    entries_[found->second] = {.hash = hash};
  }
  const Index index = found->second;
  Entry& entry = entries_[index];
  SetSize(entry, size);
  entry.expiry = expiry;
  for (size_t cache = 0; cache < kCaches; ++cache) {
    Standing& standing = entry.standing[cache];
    if (standing.queue < kGhost) continue;
    Move(cache, index, standing.queue == kGhost && standing.read ? kWarm : kNew);
    standing.read = false;
  }
  for (size_t cache = 0; cache < kCaches; ++cache) Trim(cache);
}

// The rebalancer makes every class earn as much for a byte, so small items outlive large ones. Here
// a small item sometimes survives unread, and a large one's read sometimes does not count.
bool MiniCaches::Survives(size_t size, bool read) {
  random_ = random_ * 1664525 + 1013904223;
  const double draw = random_ * 0x1p-32;
  const double relative = std::max(static_cast<double>(size) / mean_size_, 1.0 / 16);
  return read ? draw * relative < 1 : draw > relative;
}

void MiniCaches::Trim(size_t cache) {
  Model& model = caches_[cache];
  const List& fresh = model.lists[kNew];
  const List& warm = model.lists[kWarm];
  int survivors = 0;
  while (fresh.bytes + warm.bytes > model.capacity) {
    const bool from_warm = fresh.bytes == 0 || warm.bytes * 100 > model.capacity * kWarmPercent;
    const Index index = (from_warm ? warm : fresh).ends.prev;
    Standing& standing = entries_[index].standing[cache];
    const bool survives =
        survivors < kMostSurvivors && Survives(entries_[index].size, standing.read);
    survivors += survives;
    Move(cache, index, survives ? kWarm : from_warm ? kNew : kGhost);
    standing.read = false;
  }
  // The largest cache's ghosts are entries that no other needs, so it keeps fewer.
  const uint64_t most_ghosts = cache + 1 == kCaches ? model.capacity / 4 : model.capacity;
  while (model.lists[kGhost].bytes > most_ghosts) {
    const Index index = model.lists[kGhost].ends.prev;
    Move(cache, index, kAbsent);
    const auto& standing = entries_[index].standing;
    if (std::all_of(standing.begin(), standing.end(),
                    [](Standing each) { return each.queue == kAbsent; })) {
      Remove(index);
    }
  }
}

bool MiniCaches::DropOldest() {
  for (const Queue queue : {kGhost, kNew, kWarm}) {
    const Index index = caches_.back().lists[queue].ends.prev;
    if (index == kNone) continue;
    Remove(index);
    return true;
  }
  return false;
}

void MiniCaches::Remove(Index index) {
  for (size_t cache = 0; cache < kCaches; ++cache) Move(cache, index, kAbsent);
  index_.erase(Short(entries_[index].hash));
  unused_.push_back(index);
}

void MiniCaches::Erase(uint64_t hash) {
  if (const auto found = index_.find(Short(hash)); found != index_.end()) Remove(found->second);
}

void MiniCaches::EraseIf(absl::FunctionRef<bool(uint64_t)> doomed) {
  for (auto next = index_.begin(); next != index_.end();) {
    const Index index = (next++)->second;
    if (doomed(entries_[index].hash)) Remove(index);
  }
}

}  // namespace slabcached::cache
