#include "server/peer/source/sender.h"

#include <algorithm>
#include <array>
#include <utility>

#include "server/protocol/wire/encoding.h"

namespace slabcached::peer {
namespace {

// A step ends at either, so that it holds up the source's clients for some tens of microseconds.
constexpr size_t kStepBytes = size_t{24} << 10;
constexpr size_t kStepVisits = 256;
// Steps that find little are not worth a round trip each.
constexpr int kMostStepsForABlock = 6;
constexpr size_t kMostReadAhead = size_t{512} << 10;
constexpr size_t kMostPollBytes = size_t{256} << 10;

}  // namespace

Sender::Sender(const tenants::Registry& registry, Opener open, std::function<void()> wake)
    : registry_(registry),
      open_(std::move(open)),
      wake_(std::move(wake)),
      timeline_(registry.clock(),
                std::chrono::floor<snapshot::Time>(registry.clock().Monotonic())) {}

bool Sender::Begin(cache::Caller caller, std::string_view command, std::string& out) {
  protocol::Words words(command);
  const std::string_view verb = words.Next();
  last_frame_.reset();
  wanted_.clear();
  steps_left_ = 0;
  if (!protocol::ParseStrictNumber(words.Next(), id_)) return false;
  const auto found = channels_.find(id_);
  if (verb == "get") {
    last_frame_ = FrameType::kGetDone;
    return Want(words);
  }
  if (verb == "next") {
    last_frame_ = FrameType::kNextDone;
    steps_left_ = kMostStepsForABlock;
  } else if (verb == "poll") {
    Poll(caller, out);
  } else if (verb == "open") {
    size_t largest_value = 0;
    if (!protocol::ParseStrictNumber(words.Next(), largest_value)) return false;
    Open(caller, largest_value, words.Next(), out);
  } else if (verb == "rewind") {
    if (found != channels_.end()) found->second.supply->Rewind(caller.now);
  } else if (verb == "close") {
    channels_.erase(id_);
  } else {
    return false;
  }
  return true;
}

void Sender::Open(cache::Caller caller, size_t largest_value, std::string_view tenant,
                  std::string& out) {
  channels_.erase(id_);
  absl::StatusOr<std::unique_ptr<Supply>> supply = open_(tenant);
  if (!supply.ok()) {
    return AppendFrame(
        out, absl::IsUnavailable(supply.status()) ? FrameType::kBusy : FrameType::kRefused, id_,
        std::string(supply.status().message()));
  }
  const cache::Cache& cache = (*supply)->tenant().cache();
  const Opening opening{
      .now = timeline_.Now(),
      .items = cache.item_count(),
      .held_bytes = (*supply)->tenant().held_bytes(),
      .page_size = registry_.pool_stats().page_size,
      .cas_ceiling = cache.cas_ceiling(),
      .pending_flush = timeline_.FromTick(cache.pending_flush().value_or(cache::kNever)),
      .learned_sizes = cache.learned_sizes()};
  AppendFrame(out, FrameType::kOpened, id_, opening.Encode());
  (*supply)->Rewind(caller.now);
  channels_[id_] = {*std::move(supply), largest_value};
}

bool Sender::Want(protocol::Words keys) {
  std::array<char, protocol::Base64Size(cache::kMaxKeySize)> buffer;
  for (std::string_view word = keys.Next(); !word.empty(); word = keys.Next()) {
    if (word.size() > buffer.size() || wanted_.size() == kMostKeysInAGet) return false;
    const std::optional<std::string_view> key = protocol::DecodeBase64(word, buffer.data());
    if (!key || key->empty() || key->size() > cache::kMaxKeySize) return false;
    wanted_.push_back({std::string(*key)});
  }
  return true;
}

void Sender::Add(const Channel& channel, const cache::ItemView& item) {
  // After a handover, the taker must hear of every saved item.
  const bool hands_over = channel.supply->hands_over();
  if (hands_over || (item.info().size <= channel.largest_value && !item.info().stub)) {
    writer_.Add(item, hands_over && item.saved());
  }
}

bool Sender::Copy(cache::Caller caller, Channel& channel) {
  size_t visits = 0;
  size_t on_flash = 0;
  const auto add = [&](const cache::ItemView& item) {
    ++visits;
    if (!item.info().stub || channel.supply->hands_over()) return Add(channel, item);
    // Another server has no use for a stub, so the value is read as a wanted one is.
    if (item.info().size > channel.largest_value) return;
    wanted_.push_back({std::string(item.key())});
    on_flash += item.info().size;
  };
  for (; visits < kStepVisits && writer_.size() < kStepBytes && on_flash < kMostReadAhead;
       ++visits) {
    if (channel.supply->Step(caller.now, add)) continue;
    last_frame_ = FrameType::kAllDone;
    break;
  }
  // Pins must not outlast the turn.
  const bool has_room = last_frame_ == FrameType::kNextDone && writer_.size() < kStepBytes &&
                        !writer_.has_pins() && wanted_.empty();
  steps_left_ = has_room ? steps_left_ - 1 : 0;
  return steps_left_ != 0;
}

// It starts at the channel that is named, and says where the next poll should.
void Sender::Poll(cache::Caller caller, std::string& out) {
  auto each = channels_.lower_bound(id_);
  while (each != channels_.end() && out.size() < kMostPollBytes) {
    const uint32_t id = each->first;
    Supply& supply = *each->second.supply;
    const Changes changes = supply.TakeChanges(caller);
    if (changes.all) {
      AppendFrame(out, FrameType::kDoubt, id);
    } else if (!changes.keys.empty()) {
      AppendFrame(out, FrameType::kChanged, id, changes.keys);
    }
    const bool removed = supply.tenant().removed();
    if (removed) AppendFrame(out, FrameType::kRefused, id, "the tenant has been removed there");
    each = removed ? channels_.erase(each) : std::next(each);
  }
  AppendFrame(out, FrameType::kPollDone, each == channels_.end() ? 0 : each->first);
}

bool Sender::AwaitFlash(cache::Caller caller, const Channel& channel) {
  tenants::Tenant& tenant = channel.supply->tenant();
  tenants::LowerTier* const flash = tenant.tiers().at(tenants::LowerTiers::kFlash);
  if (flash == nullptr || channel.supply->hands_over()) return true;
  const std::chrono::nanoseconds now = registry_.clock().Monotonic();
  if (wanted_.front().errand == nullptr) {
    const auto group = std::make_shared<tenants::ErrandGroup>(wake_);
    size_t bytes = 0;
    for (Wanted& wanted : wanted_) {
      const cache::Key key = tenant.cache().Hash(wanted.key);
      if (wanted.errand == nullptr && flash->MayHold(caller, key, tenants::Need::kValue)) {
        wanted.errand = flash->Request(caller, key, tenants::Need::kValue, group);
      }
      if (wanted_.front().errand == nullptr) return true;
      if (wanted.errand != nullptr) bytes += wanted.errand->footprint();
      if (bytes >= kMostReadAhead) break;
    }
    flash->Submit(caller);
    group->Close();
    deadline_ = now + flash->patience();
  }
  return wanted_.front().errand->done() || now >= deadline_;
}

Sender::Step Sender::Continue(cache::Caller caller, std::string& out) {
  if (!last_frame_) return Step::kDone;
  if (const auto found = channels_.find(id_); found != channels_.end()) {
    Channel& channel = found->second;
    if (steps_left_ != 0 && Copy(caller, channel)) return Step::kMore;
    bool waiting = false;
    for (; !wanted_.empty() && writer_.size() < kStepBytes; wanted_.pop_front()) {
      waiting = !AwaitFlash(caller, channel);
      if (waiting) break;
      const Wanted& wanted = wanted_.front();
      const cache::Key key = channel.supply->tenant().cache().Hash(wanted.key);
      channel.supply->Get(caller, key,
                          wanted.errand != nullptr ? wanted.errand->Deliver(caller, key) : nullptr,
                          [&](const cache::ItemView& item) { Add(channel, item); });
    }
    writer_.Finish(
        last_frame_ == FrameType::kGetDone ? FrameType::kAskedItems : FrameType::kCopiedItems, id_,
        channel.dictionaries, out);
    if (!wanted_.empty()) return waiting ? Step::kWaiting : Step::kMore;
  }
  AppendFrame(out, *last_frame_, id_);
  last_frame_.reset();
  return Step::kDone;
}

std::chrono::nanoseconds Sender::patience() const {
  return std::max(deadline_ - registry_.clock().Monotonic(), std::chrono::nanoseconds(1));
}

}  // namespace slabcached::peer
