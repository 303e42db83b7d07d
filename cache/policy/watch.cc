#include "cache/policy/watch.h"

#include <algorithm>
#include <array>
#include <bit>
#include <utility>

#include "cache/policy/lru.h"

namespace slabcached::cache {

namespace {

constexpr auto kRelaxed = std::memory_order_relaxed;

constexpr size_t kBytesPerSlot = 2048;
constexpr size_t kSlotsOfASmallPool = 24576;
constexpr size_t kMostSlots = 32768;
constexpr int kMostStrideBits = 32;
constexpr size_t kMissesKept = 256;
// In multiples of a plain LRU's horizon: when a key counts as unread, and a miss as not refilled.
// memcached's first read renews nothing, so it can keep unread items for twice as long.
constexpr float kUnreadAfter = 2;
constexpr float kAbandonedAfter = 0.25;

}  // namespace

float Watch::Entry::weight() const {
  return std::max(static_cast<float>(uint64_t{1} << stride_bits) / SampledSize(bytes), 1.0F);
}

uint32_t Watch::Digest(const Sighting& item) const {
  const uint64_t instant = clock_.now() >> instant_bits_.load(kRelaxed);
  const uint64_t state = uint64_t{item.expiry} << 16 | item.id << 8 | static_cast<int>(item.queue);
  return ((instant * 0xd1b54a32d192ed03 + state) * 0x9e3779b97f4a7c15 >> 32) | 1;
}

std::optional<size_t> Watch::Find(uint32_t tag) const {
  const size_t first = tag * kWays & (slots_.load(std::memory_order_acquire) - 1);
  const std::atomic<uint32_t>* const set = &TagAt(first);
  for (size_t way = 0; way < kWays; ++way) {
    if (set[2 * way].load(kRelaxed) == tag) return first + way;
  }
  return std::nullopt;
}

void Watch::OnHit(uint64_t hash, const Sighting& item) {
  const std::optional<size_t> seen = Find(Tag(hash));
  if (seen && DigestAt(*seen).load(kRelaxed) == Digest(item)) return;
  base::SpinGuard guard(lock_);
  const size_t slot = Admit(Tag(hash), latest_tick_);
  if (entries_[slot].bytes != 0) CountHit(entries_[slot]);
  Restart(slot, hash, item);
}

void Watch::OnWrite(Key key, const Sighting& item, Origin origin, bool needed, Tick now) {
  if (!Samples(key.hash, item.bytes)) return OnDelete(key.hash);
  const std::optional<size_t> seen = Find(Tag(key.hash));
  if (seen && DigestAt(*seen).load(kRelaxed) == Digest(item)) return;
  base::SpinGuard guard(lock_);
  latest_tick_ = now;
  const size_t slot = Admit(Tag(key.hash), now);
  Entry& entry = entries_[slot];
  if (entry.missed) {
    if (entry.family != kNoFamily) families_.NoteLoss(entry.family, /*refilled=*/true);
  } else if (needed && entry.bytes != 0 && entry.expiry > now) {
    CountHit(entry);
  }
  entry.family = families_.NoteEntry(key.text, origin);
  entry.untried = IsEntry(item.queue);
  Restart(slot, key.hash, item);
}

void Watch::OnMiss(uint64_t hash, bool read, Tick now) {
  if (!Find(Tag(hash))) return;
  base::SpinGuard guard(lock_);
  const std::optional<size_t> slot = Find(Tag(hash));
  if (!slot || !Review(*slot, now) || entries_[*slot].missed) return;
  Entry& entry = entries_[*slot];
  CountHit(entry);
  if (misses_.size() < kMissesKept) misses_.push_back({entry.id, AgeOf(entry), entry.weight()});
  if (!read && entry.family != kNoFamily) families_.NoteLoss(entry.family, /*refilled=*/false);
  // It goes on as if it had been there.
  Restart(*slot, hash,
          {entry.id, NextQueue(entry.queue, Item::kActive), entry.bytes, entry.expiry});
  entry.missed = read;
  DigestAt(*slot).store(0, kRelaxed);
}

void Watch::OnResize(uint64_t hash, const Sighting& item) {
  if (!Find(Tag(hash))) return;
  base::SpinGuard guard(lock_);
  const std::optional<size_t> slot = Find(Tag(hash));
  if (!slot) return;
  Entry& entry = entries_[*slot];
  entry.id = item.id;
  entry.bytes = item.bytes;
  // Fewer of the small keys are sampled.
  if (!Draws(entry.rank, entry.stride_bits, entry.bytes)) Drop(*slot);
}

void Watch::OnDelete(uint64_t hash) {
  if (!Find(Tag(hash))) return;
  base::SpinGuard guard(lock_);
  if (const std::optional<size_t> slot = Find(Tag(hash))) Drop(*slot);
}

void Watch::OnFlush() {
  base::SpinGuard guard(lock_);
  for (size_t slot = 0; slot < entries_.size(); ++slot) {
    if (TagAt(slot).load(kRelaxed) != 0) Drop(slot);
  }
}

void Watch::CountHit(Entry& entry) {
  AgeCount& count = CountFor(entry, hits_);
  count.hits += entry.weight();
  ++count.hit_samples;
  if (entry.untried) families_.NoteRead(entry.family, entry.weight() * entry.bytes);
  entry.untried = false;
}

void Watch::Restart(size_t slot, uint64_t hash, const Sighting& item) {
  Entry& entry = entries_[slot];
  entry.used_at = clock_.now();
  entry.expiry = item.expiry;
  entry.bytes = item.bytes;
  entry.rank = Rank(hash);
  entry.id = item.id;
  entry.queue = item.queue;
  entry.missed = false;
  entry.stride_bits = stride_bits_.load(kRelaxed);
  DigestAt(slot).store(Digest(item), kRelaxed);
  if (item.bytes > largest_.load(kRelaxed)) largest_.store(item.bytes, kRelaxed);
}

AgeCount& Watch::CountFor(const Entry& entry, Counts& counts) const {
  // Nothing younger is ever up for eviction, so one band will do.
  const auto youngest = static_cast<uint64_t>(lru_horizon() * kShortestHorizon / 4);
  const AgeCount blank{
      .id = entry.id, .queue = entry.queue, .band = BandOf(std::max(AgeOf(entry), youngest))};
  return counts.try_emplace(blank.order(), blank).first->second;
}

size_t Watch::Admit(uint32_t tag, Tick now) {
  if (const std::optional<size_t> slot = Find(tag)) return *slot;
  if (used_ * 8 >= entries_.size() * 5) MakeRoom(now);
  return Claim(tag);
}

size_t Watch::Claim(uint32_t tag) {
  const size_t first = tag * kWays & (entries_.size() - 1);
  size_t slot = first;
  for (size_t each = first; each < first + kWays; ++each) {
    // Any other choice would favour some age.
    if (each % kWays == (tag >> 24) % kWays) slot = each;
    if (TagAt(each).load(kRelaxed) != 0) continue;
    slot = each;
    ++used_;
    break;
  }
  TagAt(slot).store(tag, kRelaxed);
  DigestAt(slot).store(0, kRelaxed);
  entries_[slot] = {};
  return slot;
}

void Watch::Drop(size_t slot) {
  TagAt(slot).store(0, kRelaxed);
  --used_;
}

void Watch::Resize(size_t slots) {
  std::vector<std::pair<uint32_t, Entry>> all;
  all.reserve(used_);
  for (size_t slot = 0; slot < entries_.size(); ++slot) {
    if (const uint32_t tag = TagAt(slot).exchange(0, kRelaxed))
      all.emplace_back(tag, entries_[slot]);
  }
  entries_ = std::vector<Entry>(slots);
  used_ = 0;
  slots_.store(slots, std::memory_order_release);
  for (const auto& [tag, entry] : all) entries_[Claim(tag)] = entry;
}

void Watch::MakeRoom(Tick now) {
  const size_t slots = entries_.size();
  families_.set_capacity(most_bytes_.load(kRelaxed));
  if (slots == 0) return Resize(kFewestSlots);
  if (slots < most_slots_.load(kRelaxed) &&
      (2 * slots < DoublingArray::kFirstSize || words_.Extend(2 * slots))) {
    return Resize(2 * slots);
  }
  for (int bits = stride_bits_.load(kRelaxed); bits <= kMostStrideBits; ++bits) {
    stride_bits_.store(bits, kRelaxed);
    for (size_t slot = 0; slot < slots; ++slot) Review(slot, now);
    if (used_ * 2 <= slots) return;
  }
}

bool Watch::Review(size_t slot, Tick now) {
  if (TagAt(slot).load(kRelaxed) == 0) return false;
  Entry& entry = entries_[slot];
  const float age = static_cast<float>(AgeOf(entry)) / lru_horizon();
  const bool expired = entry.expiry <= now;
  if (entry.untried && (expired || age > kUnreadAfter)) {
    families_.NoteUnread(entry.family, entry.weight() * entry.bytes);
    entry.untried = false;
  }
  if (entry.missed && age > kAbandonedAfter) {
    if (entry.family != kNoFamily) families_.NoteLoss(entry.family, /*refilled=*/false);
    entry.missed = false;
  }
  if (!expired && age <= kLongestHorizon) {
    // Half as many for each doubling of the age.
    const auto sparse = static_cast<uint32_t>(static_cast<float>(AgeOf(entry)) /
                                              std::max(dense_until_, lru_horizon()));
    const int bits = stride_bits_.load(kRelaxed) + std::bit_width(sparse);
    entry.stride_bits = std::clamp<int>(bits, entry.stride_bits, kMostStrideBits);
    if (Draws(entry.rank, entry.stride_bits, entry.bytes)) return true;
  }
  Drop(slot);
  return false;
}

void Watch::SetRoom(size_t held_bytes, size_t most_bytes, size_t pool_bytes) {
  const size_t wanted =
      std::max(held_bytes / kBytesPerSlot, kSlotsOfASmallPool * held_bytes / pool_bytes);
  const size_t slots = std::clamp(wanted, 8 * kFewestSlots, kMostSlots);
  most_slots_.store(std::bit_ceil(slots * 3 / 4), kRelaxed);
  held_bytes_.store(static_cast<float>(held_bytes), kRelaxed);
  most_bytes_.store(static_cast<float>(most_bytes), kRelaxed);
}

void Watch::SetLruHorizon(Age age) {
  lru_horizon_.store(static_cast<float>(age), kRelaxed);
  instant_bits_.store(std::bit_width(static_cast<uint64_t>(age * kShortestHorizon / 4)), kRelaxed);
}

std::vector<AgeCount> Watch::Count(Tick now) {
  constexpr size_t kBatch = 256;
  Counts counts;
  {
    base::SpinGuard guard(lock_);
    families_.set_capacity(most_bytes_.load(kRelaxed));
    latest_tick_ = now;
    counts.swap(hits_);
  }
  for (size_t slot = 0;;) {
    base::SpinGuard guard(lock_);
    for (const size_t end = std::min(slot + kBatch, entries_.size()); slot < end; ++slot) {
      if (!Review(slot, now)) continue;
      const Entry& entry = entries_[slot];
      AgeCount& count = CountFor(entry, counts);
      count.bytes += entry.weight() * entry.bytes;
      ++count.samples;
    }
    if (slot >= entries_.size()) break;
  }
  std::vector<AgeCount> sorted;
  sorted.reserve(counts.size());
  for (const auto& [order, count] : counts) sorted.push_back(count);
  std::ranges::sort(sorted, {}, &AgeCount::order);
  Adapt(sorted);
  return sorted;
}

void Watch::Adapt(const std::vector<AgeCount>& counts) {
  std::array<float, UINT8_MAX + 1> bytes_by_band{};
  for (const AgeCount& count : counts) bytes_by_band[count.band] += count.bytes;
  // Samples matter most around the age at which the cache's own memory ends.
  float left = held_bytes_.load(kRelaxed) * 1.5F;
  size_t last_band = 0;
  for (size_t band = 0; band < bytes_by_band.size() && left > 0; ++band) {
    if (bytes_by_band[band] > 0) last_band = band;
    left -= bytes_by_band[band];
  }
  base::SpinGuard guard(lock_);
  dense_until_ = static_cast<float>(BandStart(last_band + (left > 0 ? 4 : 1)));
  const size_t most = most_slots_.load(kRelaxed);
  const uint8_t bits = stride_bits_.load(kRelaxed);
  if (entries_.size() > 2 * most) {
    // Once it has thinned out enough, it fits in half the slots.
    if (used_ * 4 > entries_.size()) {
      stride_bits_.store(std::min(bits + 1, kMostStrideBits), kRelaxed);
    } else {
      Resize(entries_.size() / 2);
    }
  } else if (bits > kLeastStrideBits && used_ * 5 < most && clock_.now() >= denser_at_) {
    stride_bits_.store(bits - 1, kRelaxed);
    // It takes a while for the denser sample to show.
    denser_at_ = clock_.now() + static_cast<uint64_t>(std::max(dense_until_, lru_horizon()) / 2);
  }
}

std::vector<FarHit> Watch::TakeMisses() {
  base::SpinGuard guard(lock_);
  return std::exchange(misses_, {});
}

}  // namespace slabcached::cache
