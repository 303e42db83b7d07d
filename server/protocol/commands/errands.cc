#include "server/protocol/commands/errands.h"

#include <algorithm>
#include <utility>

namespace slabcached::protocol {
namespace {

using tenants::LowerTier;
using tenants::LowerTiers;
using tenants::Need;

constexpr size_t kMostInAGroup = 256;

bool MayHold(cache::Caller caller, const Target& target, Need need, size_t level) {
  LowerTier* const tier = target.entry->tiers->at(level);
  return tier != nullptr && tier->MayHold(caller, target.key, need);
}

}  // namespace

bool Errands::MayBeNeeded(cache::Caller caller, const Target& target, Need need) {
  for (size_t level = 0; level < LowerTiers::kLevels; ++level) {
    if (MayHold(caller, target, need, level)) return true;
  }
  return false;
}

bool Errands::IsLarge(cache::Caller caller, const Target& target) {
  constexpr size_t kLargestWithoutRoom = 8 << 10;
  bool large = false;
  target.entry->cache->Fetch(caller, target.key, {.kind = cache::FetchRequest::Kind::kPeek},
                             [&](const cache::ItemView& item, const cache::FetchEffect&) {
                               large = item.info().size > kLargestWithoutRoom;
                             });
  return large;
}

Errands::State Errands::Prepare(cache::Caller caller, const Target& target, Need need) {
  for (; level_ < LowerTiers::kLevels; ++level_) {
    if (!empty() && sent_[first_].level == level_ && sent_[first_].hash == target.key.hash &&
        sent_[first_].account == target.entry->account) {
      const Sent& sent = sent_[first_];
      if (!sent.errand->done() && clock_.Monotonic() < sent.deadline) return State::kWaiting;
      fetched_ = sent.errand->Deliver(caller, target.key);
      footprint_ -= sent.footprint;
      ++first_;
    } else if (MayHold(caller, target, need, level_)) {
      // What was sent ahead did not foresee this one, so it all goes out again.
      sent_.clear();
      first_ = footprint_ = 0;
      group_ = std::make_shared<tenants::ErrandGroup>(wake_);
      if (Send(caller, target, need, level_)) return State::kSending;
    }
  }
  return State::kReady;
}

bool Errands::Send(cache::Caller caller, const Target& target, Need need, size_t level) {
  LowerTier* const tier = target.entry->tiers->at(level);
  std::shared_ptr<tenants::Errand> errand =
      tier != nullptr ? tier->Request(caller, target.key, need, group_) : nullptr;
  if (errand == nullptr) return false;
  const size_t footprint = errand->footprint();
  footprint_ += footprint;
  sent_.push_back({target.entry->account, tier, level, target.key.hash, footprint,
                   clock_.Monotonic() + tier->patience(), std::move(errand)});
  return true;
}

bool Errands::SendAhead(cache::Caller caller, const Target& target, Need need, size_t most_bytes) {
  if (footprint_ >= most_bytes || sent_.size() >= kMostInAGroup) return false;
  for (size_t level = 0; level < LowerTiers::kLevels; ++level) {
    if (MayHold(caller, target, need, level) && Send(caller, target, need, level)) break;
  }
  return true;
}

void Errands::Submit(cache::Caller caller) {
  const LowerTier* last = nullptr;
  for (const Sent& sent : sent_) {
    if (std::exchange(last, sent.tier) != sent.tier) sent.tier->Submit(caller);
  }
  std::exchange(group_, nullptr)->Close();
}

void Errands::Next() {
  level_ = 0;
  fetched_ = nullptr;
  for (size_t i = first_; i != 0 && sent_[i - 1].errand != nullptr; --i)
    sent_[i - 1].errand.reset();
}

std::chrono::nanoseconds Errands::patience() const {
  return std::max(sent_[first_].deadline - clock_.Monotonic(), std::chrono::nanoseconds(1));
}

}  // namespace slabcached::protocol
