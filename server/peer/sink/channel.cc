#include "server/peer/sink/channel.h"

#include <algorithm>
#include <array>
#include <utility>

#include "server/protocol/wire/format.h"

namespace slabcached::peer {
namespace {

using protocol::Concat;
using State = WarmingStatus::State;
using tenants::LowerTiers;

constexpr size_t kBatch = 32;
constexpr size_t kFewestListed = size_t{1} << 18;
// A source that serves on goes on making CAS values, which must not meet those made here.
constexpr uint64_t kCasHeadroom = uint64_t{1} << 36;
constexpr size_t kMostRecopies = size_t{1} << 16;
// After so many copies in a row that found no room, the colder ones are not worth sending.
constexpr uint64_t kMostFruitless = 20'000;
constexpr size_t kBucketsInASweep = 2048;

size_t FilterBytes(const tenants::Tenant& tenant) {
  return std::clamp<size_t>(tenant.max_bytes() / 256, 32 << 10, 1 << 20);
}

}  // namespace

class Channel::Wait final : public tenants::Errand {
 public:
  Wait(std::shared_ptr<tenants::ErrandGroup> group, std::weak_ptr<Channel> channel)
      : Errand(std::move(group)), channel_(std::move(channel)) {}

  // The copy has gone into the cache by now.
  const cache::FetchedValue* Deliver(cache::Caller, cache::Key key) override {
    if (done()) return nullptr;
    if (const std::shared_ptr<Channel> channel = channel_.lock()) channel->GiveUp(key);
    return nullptr;
  }

 private:
  const std::weak_ptr<Channel> channel_;
};

// Stays with its tenant, and leads to the channel of the moment.
class Channel::Tier final : public tenants::LowerTier {
 public:
  explicit Tier(tenants::Tenant& tenant) : tenant_(tenant) {}

  void Set(const std::shared_ptr<Channel>& channel) {
    base::SpinGuard guard(lock_);
    channel_ = channel;
    tenant_.tiers().SetInUse(LowerTiers::kPeer, channel != nullptr);
  }
  void set_doubting(bool doubting) { doubting_ = doubting; }

  bool MayHold(cache::Caller caller, cache::Key key, tenants::Need) override {
    const bool doubting = doubting_;
    if (!doubting && tenant_.cache().Holds(caller, key)) return false;
    const std::shared_ptr<Channel> channel = Current();
    if (channel == nullptr) return false;
    if (!doubting) return channel->filler_.Wants(caller, key);
    channel->filler_.WithdrawIfCopy(caller, key);
    return false;
  }

  std::shared_ptr<tenants::Errand> Request(
      cache::Caller, cache::Key key, tenants::Need,
      const std::shared_ptr<tenants::ErrandGroup>& group) override {
    const std::shared_ptr<Channel> channel = Current();
    if (channel == nullptr) return nullptr;
    auto errand = std::make_shared<Wait>(group, channel);
    if (channel->terms_->inbox->Add(channel->id_, key.text, errand)) {
      channel->fetches_.fetch_add(1, std::memory_order_relaxed);
    } else {
      channel->GiveUp(key);
      errand->Finish();
    }
    return errand;
  }

  void Submit(cache::Caller) override {
    if (const std::shared_ptr<Channel> channel = Current())
      channel->terms_->inbox->doorbell().Ring();
  }

  std::chrono::milliseconds patience() const override {
    const std::shared_ptr<Channel> channel = Current();
    // With no channel, the errand is about to finish.
    return channel != nullptr ? channel->terms_->inbox->patience() : std::chrono::seconds(1);
  }

 private:
  std::shared_ptr<Channel> Current() const {
    base::SpinGuard guard(lock_);
    return channel_.lock();
  }

  tenants::Tenant& tenant_;
  std::atomic<bool> doubting_{false};
  mutable base::SpinLock lock_;
  std::weak_ptr<Channel> channel_ ABSL_GUARDED_BY(lock_);
};

Channel::Channel(uint32_t id, std::shared_ptr<tenants::Tenant> tenant,
                 std::shared_ptr<const Terms> terms)
    : id_(id),
      tenant_(std::move(tenant)),
      terms_(std::move(terms)),
      filler_(tenant_->cache(), FilterBytes(*tenant_)) {
  filler_.ListUpTo(kFewestListed);
}

std::shared_ptr<Channel> Channel::Attach(uint32_t id, std::shared_ptr<tenants::Tenant> tenant,
                                         std::shared_ptr<const Terms> terms) {
  LowerTiers& tiers = tenant->tiers();
  if (tiers.at(LowerTiers::kPeer) != nullptr) return nullptr;
  if (tiers.installed(LowerTiers::kPeer) == nullptr) {
    tiers.Install(LowerTiers::kPeer, std::make_shared<Tier>(*tenant));
  }
  auto channel = std::make_shared<Channel>(id, std::move(tenant), std::move(terms));
  channel->tier().Set(channel);
  return channel;
}

Channel::Tier& Channel::tier() const {
  return static_cast<Tier&>(*tenant_->tiers().installed(LowerTiers::kPeer));
}

// In an upgrade nobody else writes, so an item that came after a miss would rise from the dead.
void Channel::GiveUp(cache::Key key) {
  if (terms_->handover) filler_.Refuse(key);
}

void Channel::End(State state, std::string_view why) {
  if (ended_.exchange(true)) return;
  WarmingStatus last;
  board_->Update([&](WarmingStatus& status) {
    status.state = state;
    status.note = why;
    last = status;
  });
  terms_->inbox->doorbell().Ring();
  if (terms_->handover) return;
  terms_->log.Write(state == State::kFailed ? base::Log::Level::kWarning : base::Log::Level::kInfo,
                    Concat(tenant_->name(), ": warming from ", last.from, " has ", NameOf(state),
                           ", with ", last.copied, " items copied: ", why));
}

void Channel::Open(const Opening& opening) {
  cache::Cache& cache = tenant_->cache();
  const tenants::PoolStats pool = terms_->registry.pool_stats();
  const snapshot::Timeline& timeline = timeline_.emplace(terms_->registry.clock(), opening.now);
  cache.RaiseCasFloor(opening.cas_ceiling + (terms_->handover ? 0 : kCasHeadroom));
  if (terms_->handover || cache.item_count() == 0) cache.AdoptLearnedSizes(opening.learned_sizes);
  filler_.ListUpTo(
      std::max(kFewestListed, std::min<size_t>(2 * opening.items, tenant_->max_bytes() / 64)));
  if (terms_->handover) {
    same_chunks_ =
        opening.page_size == pool.page_size && opening.held_bytes <= tenant_->max_bytes();
    keeps_saved_ = terms_->keeps_saved && terms_->keeps_saved(*tenant_);
    if (opening.pending_flush != snapshot::kEndOfTime) {
      cache.Flush(Now(), timeline.ToTick(opening.pending_flush));
    }
  } else {
    const uint64_t equal_part = pool.memory / std::max<size_t>(terms_->registry.size(), 1);
    fair_bytes_ = std::min(std::max(equal_part, tenant_->quota().reserve), tenant_->max_bytes());
  }
  items_ = opening.items;
  received_ = fruitless_ = 0;
  complete_ = false;
  board_->Update([&](WarmingStatus& status) {
    if (status.over()) return;
    status.state = State::kCopying;
    status.note.clear();
    status.complete = false;
    status.items = items_;
    status.received = 0;
  });
}

void Channel::Interrupt(std::string_view why) {
  timeline_.reset();
  board_->Update([&](WarmingStatus& status) {
    if (status.over()) return;
    status.state = State::kConnecting;
    status.note = why;
  });
}

snapshot::Time Channel::ExpiryAfter(snapshot::Time left) const {
  return timeline_ ? timeline_->Now() + left : snapshot::Time(0);
}

bool Channel::Wants(std::string_view key) const {
  return filler_.Wants(Now(), tenant_->cache().Hash(key));
}

bool Channel::HeldUp() const {
  const tenants::LowerTier* const flash = tenant_->tiers().at(tenants::LowerTiers::kFlash);
  return !terms_->handover && flash != nullptr && flash->behind();
}

void Channel::Put(std::span<const snapshot::SavedItem> items, bool awaited,
                  std::string_view saved) {
  if (!timeline_ || ended() || doubting()) return;
  const cache::Caller caller = Now();
  const bool flash = tenant_->tiers().at(tenants::LowerTiers::kFlash) != nullptr;
  const uint64_t items_before = flash ? tenant_->cache().item_count() : 0;
  uint64_t copied = 0;
  uint64_t no_room = 0;
  std::array<cache::Key, kBatch> keys;
  for (size_t i = 0; i < items.size(); ++i) {
    if (i % kBatch == 0) {
      const size_t count = std::min(kBatch, items.size() - i);
      for (size_t j = 0; j < count; ++j) keys[j] = tenant_->cache().Hash(items[i + j].key);
      filler_.Prefetch(std::span(keys).first(count));
    }
    const snapshot::SavedItem& item = items[i];
    const cache::Key key = keys[i % kBatch];
    cache::FillRequest request = item.ToFill(*timeline_);
    request.chunk_size = same_chunks_ ? item.chunk_size : 0;
    request.saved = keeps_saved_ && i / 8 < saved.size() && (saved[i / 8] >> i % 8 & 1) != 0;
    // Writes can fill the memory before a handover has ended, and must not shut out what is in use.
    const bool in_use = terms_->handover && (request.info.fetched || request.info.active);
    const bool as_a_write = awaited || in_use || tenant_->held_bytes() < fair_bytes_;
    // The flash can take what the tenant's own pages hold, but that must cost no neighbour.
    request.makes_room = as_a_write || flash;
    request.spares_others = !as_a_write && !terms_->handover;
    request.awaited = awaited;
    // Room is made before the rule is applied.
    const bool wanted = request.info.expiry > caller.now &&
                        (!terms_->wants || terms_->wants(*tenant_, item.key)) &&
                        (!request.makes_room || filler_.Wants(caller, key));
    const cache::Outcome outcome =
        wanted ? filler_.Put(caller, key, request) : cache::Outcome::kExists;
    copied += outcome == cache::Outcome::kOk ? 1 : 0;
    no_room += outcome == cache::Outcome::kNoMemory ? 1 : 0;
    if (request.saved && terms_->on_saved) {
      terms_->on_saved(*tenant_, item.key, outcome == cache::Outcome::kOk);
    }
  }
  has_copies_ |= copied != 0;
  // Copies that only push out other items gain nothing.
  const bool gained = copied != 0 && (!flash || tenant_->cache().item_count() > items_before);
  if (!awaited) fruitless_ = gained ? 0 : fruitless_ + no_room + copied;
  board_->Update([&](WarmingStatus& status) {
    status.copied += copied;
    status.no_room += no_room;
  });
  if (fruitless_ >= kMostFruitless && !terms_->handover) Complete();
}

void Channel::CountReceived(uint64_t items) {
  received_ += items;
  board_->Update([&](WarmingStatus& status) { status.received = received_; });
}

void Channel::Complete() {
  if (!copying()) return;
  complete_ = true;
  WarmingStatus now;
  board_->Update([&](WarmingStatus& status) {
    if (!status.over()) status.state = State::kFollowing;
    status.complete = true;
    now = status;
  });
  if (terms_->handover) return End(State::kEnded, "");
  terms_->log.Info(Concat(tenant_->name(), ": warm, with ", now.copied, " items from ", now.from,
                          ", whose changes still count"));
}

void Channel::Void(std::string_view key, Time now, bool only_copy) {
  if (ended()) return;
  last_change_ = now;
  const cache::Key hashed = tenant_->cache().Hash(key);
  only_copy ? filler_.WithdrawIfCopy(Now(), hashed) : filler_.Withdraw(Now(), hashed);
  if (recopies_.size() < kMostRecopies) recopies_.emplace(key);
  board_->Update([](WarmingStatus& status) { ++status.voided; });
}

std::vector<Fetch> Channel::TakeRecopies(size_t most) {
  std::vector<Fetch> fetches;
  if (!open() || doubting()) return fetches;
  for (auto each = recopies_.begin(); each != recopies_.end() && fetches.size() < most;) {
    if (Wants(*each)) fetches.emplace_back(id_, *each);
    recopies_.erase(each++);
  }
  return fetches;
}

void Channel::Doubt(std::string_view why) {
  if (ended()) return;
  recopies_.clear();
  received_ = fruitless_ = 0;
  complete_ = false;
  board_->Update([&](WarmingStatus& status) {
    if (status.state == State::kFollowing) status.state = State::kCopying;
    status.complete = false;
    status.received = status.copied = 0;
    status.doubts += has_copies_ ? 1 : 0;
  });
  if (!std::exchange(has_copies_, false)) return;
  tier().set_doubting(true);
  sweep_ = tenant_->cache().NewCursor();
  terms_->log.Warning(
      Concat(tenant_->name(), ": dropping the copies from ", board_->Read().from, ": ", why));
}

void Channel::Sweep() {
  const cache::Caller caller = Now();
  std::vector<std::string> keys;
  bool more = true;
  for (size_t i = 0; i < kBucketsInASweep && more; ++i) {
    more = sweep_->Step(caller.now,
                        [&](const cache::ItemView& item) { keys.emplace_back(item.key()); });
  }
  for (const std::string& key : keys) filler_.WithdrawIfCopy(caller, tenant_->cache().Hash(key));
  if (more) return;
  sweep_.reset();
  tier().set_doubting(false);
}

bool Channel::Tend() {
  if (const uint64_t fetches = fetches_.exchange(0, std::memory_order_relaxed); fetches != 0) {
    board_->Update([&](WarmingStatus& status) { status.fetches += fetches; });
  }
  if (tenant_->removed()) End(State::kEnded, "the tenant was removed");
  if (filler_.flushed()) End(State::kEnded, "the tenant was flushed here");
  if (doubting()) Sweep();
  if (!ended() || doubting()) return true;
  tier().Set(nullptr);
  return false;
}

}  // namespace slabcached::peer
