// The peer protocol. All goes over one connection and is answered in order, so a copy always
// arrives before the news that it is out of date, and before the answer that the source lacks it.

#include <deque>
#include <map>
#include <queue>
#include <utility>

#include "server/peer/sink/dialect.h"
#include "server/peer/wire/frames.h"
#include "server/protocol/wire/encoding.h"
#include "server/protocol/wire/format.h"
#include "snapshot/format/encoding.h"

namespace slabcached::peer {
namespace {

using protocol::Concat;
using std::chrono::milliseconds;

constexpr milliseconds kBusyPoll{2};
constexpr milliseconds kQuietPoll{10};
constexpr milliseconds kRecopyEvery{100};
constexpr milliseconds kRetryOpen{1000};
constexpr size_t kMostRecopiesAtOnce = 2048;
constexpr size_t kLongestReason = 200;
// A fetch waits behind the steps that are on their way, so they just cover the round trip.
constexpr size_t kFewestSteps = 2;
constexpr size_t kMostSteps = 64;
constexpr std::chrono::microseconds kStepTime{200};
constexpr size_t kUsualStepBytes = size_t{24} << 10;

absl::Status Malformed() { return absl::DataLossError("the source sent something malformed"); }

class PeerDialect final : public Dialect {
 public:
  PeerDialect(const Channels& channels, const PeerTerms& terms)
      : channels_(channels),
        terms_(terms),
        pace_(terms.bytes_per_second),
        states_(channels.size()) {
    for (const auto& channel : channels_) {
      if (channel != nullptr)
        largest_ = std::max(largest_, kLargestFrame + channel->largest_value());
    }
    // The process that is being replaced may have allowed larger values.
    if (!terms.follows) largest_ = snapshot::kLargestBlock;
    decoder_ = snapshot::BlockDecoder(largest_);
  }

  std::span<Pipe> pipes() override { return {&pipe_, 1}; }

  void Ask(std::vector<Fetch> fetches, Time now) override {
    for (size_t at = 0; at < fetches.size();) {
      const uint32_t id = fetches[at].channel();
      if (channels_[id] == nullptr) {
        ++at;
        continue;
      }
      OpenIfDue(id, now);
      Get& get = gets_.emplace_back(now);
      pipe_.out += Concat("peer get ", id);
      for (; at < fetches.size() && fetches[at].channel() == id &&
             get.fetches.size() < kMostKeysInAGet;
           ++at) {
        pipe_.out.append(" ").append(protocol::Base64(fetches[at].key()));
        get.fetches.push_back(std::move(fetches[at]));
      }
      pipe_.out += "\r\n";
    }
  }

  absl::Status Advance(Time now) override {
    std::string_view input = pipe_.in;
    Frame frame;
    Scan scan = Scan::kWhole;
    while ((scan = ScanFrame(input, largest_, frame)) == Scan::kWhole) {
      if (frame.channel >= channels_.size() || !Take(frame, now)) return Malformed();
    }
    if (scan == Scan::kMalformed) return Malformed();
    pipe_.in.erase(0, pipe_.in.size() - input.size());

    if (now >= next_review_) Review(now);
    if (terms_.follows && !polled_at_ && now >= next_poll_) Poll(0, now);
    // A step is paid for only when it arrives, so a low rate also bounds those on their way.
    const Time step_time = std::max<Time>(kStepTime, pace_.TimeFor(kUsualStepBytes));
    const size_t most =
        std::min<size_t>(kFewestSteps + round_trip_.value_or(Time(0)) / step_time, kMostSteps);
    while (steps_.size() < most && pace_.Allows(now) && Step(now)) {
    }
    return absl::OkStatus();
  }

  std::optional<Time> waiting_since() const override {
    std::optional<Time> since = polled_at_;
    const auto consider = [&](Time time) { since = std::min(since.value_or(time), time); };
    if (!gets_.empty()) consider(gets_.front().at);
    if (!steps_.empty()) consider(steps_.front().first);
    return since;
  }

  milliseconds idle(Time now) const override {
    return !pace_.Allows(now) || now < changed_at_ + kRecopyEvery ? kBusyPoll : kQuietPoll;
  }

 private:
  struct Get {
    explicit Get(Time now) : at(now) {}
    Time at;
    std::vector<Fetch> fetches;
  };
  struct State {
    enum Phase : uint8_t { kClosed, kOpening, kOpen };
    Phase phase = kClosed;
    Time retry_at{0};
    bool rewinds = false;
    bool queued = false;
    uint32_t steps = 0;
    std::map<uint64_t, std::shared_ptr<const cache::Dictionary>> dictionaries;
  };
  // The share that a channel has got to, and its id.
  using Turn = std::pair<double, uint32_t>;

  void OpenIfDue(uint32_t id, Time now) {
    State& state = states_[id];
    const Channel& channel = *channels_[id];
    if (state.phase != State::kClosed || now < state.retry_at || channel.ended()) return;
    state.phase = State::kOpening;
    pipe_.out += Concat("peer open ", id, ' ', channel.largest_value(), ' ',
                        terms_.by_name ? channel.tenant().name() : "", "\r\n");
  }

  void Queue(uint32_t id) {
    State& state = states_[id];
    if (state.queued || state.phase != State::kOpen || state.rewinds) return;
    state.queued = true;
    turns_.emplace(channels_[id]->share(), id);
  }

  void Review(Time now) {
    next_review_ = now + kRecopyEvery;
    for (uint32_t id = 0; id < states_.size(); ++id) {
      State& state = states_[id];
      Channel* const channel = channels_[id].get();
      if (channel == nullptr || channel->ended()) {
        if (state.phase != State::kClosed) pipe_.out += Concat("peer close ", id, "\r\n");
        state = {};
        continue;
      }
      OpenIfDue(id, now);
      if (state.rewinds && state.steps == 0 && !channel->doubting()) {
        state.rewinds = false;
        pipe_.out += Concat("peer rewind ", id, "\r\n");
      }
      if (channel->copying()) Queue(id);
      if (state.phase == State::kOpen && pace_.Allows(now) &&
          gets_.size() < kMostRecopiesAtOnce / kMostKeysInAGet) {
        Ask(channel->TakeRecopies(kMostRecopiesAtOnce), now);
      }
    }
  }

  void Poll(uint32_t from, Time now) {
    polled_at_ = now;
    pipe_.out += Concat("peer poll ", from, "\r\n");
  }

  // The channel that is furthest behind goes first, so that memory is shared as at the source.
  bool Step(Time now) {
    while (!turns_.empty()) {
      const uint32_t id = turns_.top().second;
      if (channels_[id] != nullptr && channels_[id]->HeldUp()) {
        pace_.Rest(now);
        return false;
      }
      turns_.pop();
      State& state = states_[id];
      state.queued = false;
      if (channels_[id] == nullptr || !channels_[id]->copying() || state.rewinds) continue;
      ++state.steps;
      steps_.emplace_back(now, id);
      pipe_.out += Concat("peer next ", id, "\r\n");
      Queue(id);
      return true;
    }
    return false;
  }

  bool Take(const Frame& frame, Time now) {
    if (frame.type == FrameType::kGetDone) {
      if (gets_.empty()) return false;
      gets_.pop_front();
      return true;
    }
    if (frame.type == FrameType::kPollDone) return TakePollDone(frame, now);
    if (frame.type == FrameType::kNextDone || frame.type == FrameType::kAllDone) {
      return TakeStepDone(frame);
    }
    Channel* const channel = channels_[frame.channel].get();
    if (channel == nullptr || channel->ended()) return true;
    State& state = states_[frame.channel];
    const std::string_view reason = frame.body.substr(0, kLongestReason);
    if (frame.type == FrameType::kRefused) {
      channel->End(state.phase == State::kOpen ? WarmingStatus::State::kEnded
                                               : WarmingStatus::State::kFailed,
                   reason);
      return true;
    }
    if (state.phase == State::kOpening && frame.type == FrameType::kBusy) {
      channel->Interrupt(reason);
      state = {.retry_at = now + kRetryOpen, .dictionaries = {}};
      return true;
    }
    if (state.phase == State::kOpening && frame.type == FrameType::kOpened) {
      const std::optional<Opening> opening = Opening::Decode(frame.body);
      if (!opening) return false;
      state.phase = State::kOpen;
      channel->Open(*opening);
      Queue(frame.channel);
      return true;
    }
    if (state.phase != State::kOpen) return false;
    switch (frame.type) {
      case FrameType::kDictionary:
        return TakeDictionary(frame.body, state);
      case FrameType::kAskedItems:
      case FrameType::kCopiedItems:
        return TakeItems(frame, *channel, state, now);
      case FrameType::kChanged:
        return TakeChanges(frame.body, *channel, now);
      case FrameType::kDoubt:
        channel->Doubt("it was flushed, or changed faster than could be followed");
        state.rewinds = true;
        return true;
      default:
        return false;
    }
  }

  bool TakePollDone(const Frame& frame, Time now) {
    if (!polled_at_) return false;
    round_trip_ = std::min(round_trip_.value_or(Time::max()), now - *polled_at_);
    polled_at_.reset();
    next_poll_ = now + (now < changed_at_ + kRecopyEvery ? kBusyPoll : kQuietPoll) / 2;
    if (frame.channel != 0) Poll(frame.channel, now);
    return true;
  }

  bool TakeStepDone(const Frame& frame) {
    if (steps_.empty() || steps_.front().second != frame.channel) return false;
    steps_.pop_front();
    State& state = states_[frame.channel];
    if (state.steps != 0) --state.steps;
    if (frame.type == FrameType::kAllDone && !state.rewinds &&
        channels_[frame.channel] != nullptr) {
      channels_[frame.channel]->Complete();
    }
    return true;
  }

  static bool TakeDictionary(std::string_view body, State& state) {
    if (body.empty()) {
      state.dictionaries.clear();
      return true;
    }
    const std::shared_ptr<const cache::Dictionary> dictionary = snapshot::DecodeDictionary(body);
    if (dictionary == nullptr) return false;
    state.dictionaries[dictionary->id()] = dictionary;
    return state.dictionaries.size() <= kMostDictionaries;
  }

  bool TakeItems(const Frame& frame, Channel& channel, const State& state, Time now) {
    const bool asked = frame.type == FrameType::kAskedItems;
    snapshot::ByteReader reader(frame.body);
    const std::string_view saved = reader.Text();
    if ((asked ? gets_.empty() : steps_.empty()) || !decoder_.Decode(reader.rest(), items_).ok()) {
      return false;
    }
    for (snapshot::SavedItem& item : items_) {
      if (item.dictionary_id == 0) continue;
      const auto found = state.dictionaries.find(item.dictionary_id);
      if (found == state.dictionaries.end()) return false;
      item.packed.dictionary = found->second;
    }
    const bool awaited = asked && gets_.front().fetches.front().awaited();
    if (!awaited) pace_.Spend(frame.body.size(), now);
    channel.Put(items_, awaited, saved);
    if (!asked || !terms_.follows) channel.CountReceived(items_.size());
    return true;
  }

  bool TakeChanges(std::string_view body, Channel& channel, Time now) {
    changed_at_ = now;
    for (snapshot::ByteReader reader(body); !reader.finished();) {
      const std::string_view key = reader.Text();
      if (key.empty() || key.size() > cache::kMaxKeySize) return false;
      channel.Void(key, now);
    }
    return true;
  }

  const Channels& channels_;
  const PeerTerms terms_;
  Pace pace_;
  Pipe pipe_;
  size_t largest_ = kLargestFrame;
  snapshot::BlockDecoder decoder_;
  std::vector<snapshot::SavedItem> items_;
  std::vector<State> states_;
  std::priority_queue<Turn, std::vector<Turn>, std::greater<>> turns_;

  // What has yet to be answered.
  std::deque<Get> gets_;
  std::deque<std::pair<Time, uint32_t>> steps_;
  std::optional<Time> polled_at_;

  std::optional<Time> round_trip_;
  Time next_poll_{0};
  Time next_review_{0};
  Time changed_at_{0};
};

}  // namespace

std::unique_ptr<Dialect> NewPeerDialect(const Channels& channels, const PeerTerms& terms) {
  return std::make_unique<PeerDialect>(channels, terms);
}

}  // namespace slabcached::peer
