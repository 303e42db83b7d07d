// Warming from a memcached: `lru_crawler metadump` lists the keys, `mg` fetches them, and `watch`
// tells of changes. What the watch does not tell, or has lost, shows in `stats`.

#include <array>
#include <deque>
#include <map>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "server/peer/sink/dialect.h"
#include "server/peer/sink/memcached_replies.h"
#include "server/protocol/wire/encoding.h"
#include "server/protocol/wire/format.h"
#include "server/protocol/wire/scan.h"

namespace slabcached::peer {
namespace {

using protocol::Concat;
using std::chrono::milliseconds;

constexpr milliseconds kStatsEvery{100};
// Of statistics: by then the watch has told of what they count, if it ever will.
constexpr size_t kRoundsForTheWatch = 4;
constexpr milliseconds kRetryDump{500};
// A fetch waits behind these, and so do the source's other clients.
constexpr size_t kCopiesInABatch = 32;
constexpr size_t kMostCopiesAsked = 2 * kCopiesInABatch;
constexpr size_t kMostUnreadDump = size_t{256} << 10;
// While a dump of 1.6.18's hash table waits to be read, it holds a lock that requests need, ours
// too. So that dump is never left waiting, and is asked for only if it is sure to be small. A dump
// of the LRU queues holds no lock, but can miss items that move.
constexpr uint64_t kMostItemsInALockingDump = 16'384;
constexpr size_t kMostUnreadLockingDump = size_t{16} << 20;
constexpr size_t kMostCounters = size_t{1} << 18;
constexpr size_t kLongestCounter = 24;
// It does not tell its next CAS value. The count of its writes is near that, unless it was reset.
constexpr uint64_t kLeastCasCeiling = uint64_t{1} << 40;

absl::Status Unexpected(std::string_view line) {
  return absl::DataLossError("the source sent " + Quoted(line));
}

absl::Status Refusal(std::string_view command, std::string_view line) {
  return absl::FailedPreconditionError(
      Concat("the source answers `", command, "` with ", Quoted(line)));
}

bool MayBeCounter(std::string_view value) {
  return value.size() <= kLongestCounter && value.find_first_of("0123456789") != value.npos &&
         value.find_first_not_of("0123456789 +") == value.npos;
}

class MemcachedDialect final : public Dialect {
 public:
  MemcachedDialect(std::shared_ptr<Channel> channel, uint64_t bytes_per_second)
      : channel_(std::move(channel)), pace_(bytes_per_second) {
    // Once the source has evicted a key, a delete of it would go untold.
    pipes_[kWatch].out = "watch mutations evictions deletions\r\n";
  }

  std::span<Pipe> pipes() override { return pipes_; }

  void Ask(std::vector<Fetch> fetches, Time now) override {
    for (Fetch& fetch : fetches) {
      if (channel_->open()) {
        Send(std::move(fetch), now);
      } else {
        early_.push_back(std::move(fetch));
      }
    }
  }

  absl::Status Advance(Time now) override {
    if (!began_) began_ = now;
    absl::Status status =
        ReadLines(kWatch, [&](std::string_view line) { return TakeEvent(line, now); });
    if (status.ok()) status = ReadReplies(now);
    if (!status.ok()) return status;
    if (flush_at_ && now >= *flush_at_) return absl::DataLossError("it was flushed");
    if (watching_ && now >= next_stats_) {
      next_stats_ = Time::max();
      pipes_[kCommands].out += "stats\r\n";
      asked_.push_back({now, std::nullopt});
    }
    if (!channel_->open()) return absl::OkStatus();
    if (!early_.empty()) Ask(std::exchange(early_, {}), now);
    return Copy(now);
  }

  std::optional<Time> waiting_since() const override {
    if (!channel_->open()) return began_;
    return asked_.empty() ? std::nullopt : std::optional(asked_.front().at);
  }

  milliseconds idle(Time now) const override { return milliseconds(pace_.Allows(now) ? 10 : 2); }

 private:
  enum PipeId : uint8_t { kCommands, kDump, kWatch };
  struct Asked {
    Time at;
    std::optional<Fetch> fetch;  // Otherwise statistics.
  };
  struct Flight {
    uint32_t count = 0;
    bool voided = false;
  };
  using Stats = std::map<std::string, uint64_t, std::less<>>;

  template <typename Take>
  absl::Status ReadLines(PipeId id, Take take, size_t most = SIZE_MAX) {
    std::string& in = pipes_[id].in;
    std::string_view input = in;
    for (std::string_view line; most != 0; --most) {
      const Scan scan = ScanLine(input, line);
      if (scan == Scan::kMalformed) return Unexpected(input);
      if (scan == Scan::kPartial) break;
      if (absl::Status status = take(line); !status.ok()) return status;
    }
    in.erase(0, in.size() - input.size());
    return absl::OkStatus();
  }

  void Send(Fetch fetch, Time now) {
    if (!AppendMetaGet(pipes_[kCommands].out, fetch.key())) return;
    ++flights_[fetch.key()].count;
    copies_asked_ += fetch.awaited() ? 0 : 1;
    asked_.push_back({now, std::move(fetch)});
  }

  void Void(const std::string& key, Time now) {
    // The watch has a connection of its own, so an older value may yet arrive.
    if (const auto found = flights_.find(key); found != flights_.end()) found->second.voided = true;
    channel_->Void(key, now);
  }

  absl::Status TakeEvent(std::string_view line, Time now) {
    if (!watching_) {
      watching_ = line == "OK";
      if (watching_) return absl::OkStatus();
      if (!std::exchange(asks_for_deletes_, false)) return Refusal("watch", line);
      pipes_[kWatch].out += "watch mutations evictions\r\n";
      return absl::OkStatus();
    }
    const std::optional<std::string> key = KeyOf(line);
    if (!key) {
      return line.find("skipped") != line.npos
                 ? absl::DataLossError("it changes faster than its watch can tell")
                 : Unexpected(line);
    }
    told_deletes_ += FieldOf(line, "type") == "deleted" ? 1 : 0;
    const std::string_view status = FieldOf(line, "status");
    if (status != "not_stored" && status != "exists" && status != "not_found") Void(*key, now);
    return absl::OkStatus();
  }

  absl::Status ReadReplies(Time now) {
    std::string& in = pipes_[kCommands].in;
    std::string_view input = in;
    for (;;) {
      const size_t skipped = std::min(to_skip_, input.size());
      input.remove_prefix(skipped);
      to_skip_ -= skipped;
      std::string_view rest = input;
      std::string_view line;
      const Scan scan = ScanLine(rest, line);
      if (scan == Scan::kPartial) break;
      if (scan == Scan::kMalformed || asked_.empty()) return Unexpected(input);
      if (!asked_.front().fetch) {
        if (absl::Status status = TakeStat(line, now); !status.ok()) return status;
      } else if (line == "EN" || line.starts_with("SERVER_ERROR")) {
        Finish(nullptr, {}, now);
      } else if (const std::optional<MetaHit> hit = ParseMetaHit(line); !hit) {
        return line == "ERROR" ? Refusal("mg", line) : Unexpected(line);
      } else if (hit->size > channel_->largest_value()) {
        to_skip_ = hit->size + 2;
        Finish(nullptr, {}, now);
      } else if (rest.size() < hit->size + 2) {
        break;
      } else if (rest.substr(hit->size, 2) != "\r\n") {
        return Unexpected(line);
      } else {
        Finish(&*hit, rest.substr(0, hit->size), now);
        rest.remove_prefix(hit->size + 2);
      }
      input = rest;
    }
    in.erase(0, in.size() - input.size());
    return absl::OkStatus();
  }

  void Finish(const MetaHit* hit, std::string_view value, Time now) {
    const Asked asked = std::move(asked_.front());
    asked_.pop_front();
    if (!asked.fetch) return;
    const Fetch& fetch = *asked.fetch;
    const auto flight = flights_.find(fetch.key());
    const bool voided = flight->second.voided;
    if (--flight->second.count == 0) flights_.erase(flight);
    if (!fetch.awaited()) {
      --copies_asked_;
      pace_.Spend(fetch.key().size() + value.size(), now);
    }
    if (hit == nullptr) return;
    if (voided) return channel_->Void(fetch.key(), now);
    if (MayBeCounter(value) && !ListCounter(fetch)) return;
    snapshot::SavedItem item{.key = fetch.key(), .value = value, .info = hit->info};
    item.info.binary_key = !protocol::IsPlainWord(item.key);
    if (hit->ttl != -1) {
      item.expiry = channel_->ExpiryAfter(std::chrono::seconds(std::max<int64_t>(hit->ttl, 0)));
    }
    channel_->Put({&item, 1}, fetch.awaited());
  }

  // Returns whether it may be copied. Where nothing has ever counted, the numbers past the list's
  // end are taken on trust. Otherwise the end is kept for those that commands wait for.
  bool ListCounter(const Fetch& fetch) {
    if (counters_.size() < (fetch.awaited() ? kMostCounters : kMostCounters / 2)) {
      counters_.insert(fetch.key());
      return true;
    }
    if (before_["incr_hits"] != 0 || before_["decr_hits"] != 0) return false;
    unlisted_counters_ = true;
    return true;
  }

  absl::Status TakeStat(std::string_view line, Time now) {
    protocol::Words words(line);
    if (words.Next() == "STAT") {
      if (const auto found = stats_.find(words.Next()); found != stats_.end()) {
        protocol::ParseStrictNumber(words.Next(), found->second);
      }
      return absl::OkStatus();
    }
    if (line != "END") return Unexpected(line);
    asked_.pop_front();
    if (channel_->open()) {
      next_stats_ = now + kStatsEvery;
      return Compare(now);
    }
    if (before_.empty()) {
      before_ = stats_;
      pipes_[kCommands].out += "stats settings\r\n";
      asked_.push_back({now, std::nullopt});
      return absl::OkStatus();
    }
    // `oldest` is the second of a flush on the source's clock, which starts at 60.
    constexpr uint64_t kClockStart = 60;
    constexpr uint64_t kLongestDelay = uint64_t{1} << 30;
    if (const uint64_t time = stats_["uptime"] + kClockStart; stats_["oldest"] >= time) {
      flush_at_ = now + std::chrono::seconds(std::min(stats_["oldest"] - time, kLongestDelay));
    }
    next_stats_ = now + kStatsEvery;
    channel_->Open({.items = std::min<uint64_t>(stats_["curr_items"], UINT32_MAX),
                    .cas_ceiling = kLeastCasCeiling});
    return absl::OkStatus();
  }

  absl::Status Compare(Time now) {
    const Stats before = std::exchange(before_, stats_);
    const auto moved = [&](const char* name) { return before.at(name) != stats_.at(name); };
    if (moved("cmd_flush")) return absl::DataLossError("it was flushed");
    // A watcher hears of lines that it has lost only with the next one.
    if (moved("log_worker_dropped") || moved("log_watcher_skipped")) {
      return absl::DataLossError("it changes faster than its watch can tell");
    }
    deletes_.push_back(deletes_.back() + stats_["delete_hits"] - before.at("delete_hits"));
    if (deletes_.size() > kRoundsForTheWatch) deletes_.pop_front();
    if (deletes_.front() > told_deletes_) {
      return absl::DataLossError("it has had a delete that its watch does not tell of");
    }
    if (!moved("incr_hits") && !moved("decr_hits")) return absl::OkStatus();
    if (unlisted_counters_) return absl::DataLossError("one of very many counters has changed");
    for (const std::string& key : std::exchange(counters_, {}))
      channel_->Void(key, now, /*only_copy=*/true);
    return absl::OkStatus();
  }

  absl::Status Copy(Time now) {
    if (channel_->copying() && dump_at_ && now >= *dump_at_) {
      dump_at_.reset();
      // Those that can tell of deletes are newer than that.
      const bool hash_locks = !asks_for_deletes_;
      const bool by_hash = !hash_locks || stats_["curr_items"] <= kMostItemsInALockingDump;
      most_unread_dump_ = hash_locks && by_hash ? kMostUnreadLockingDump : kMostUnreadDump;
      pipes_[kDump].out += Concat("lru_crawler metadump ", by_hash ? "hash" : "all", "\r\n");
    }
    if (channel_->HeldUp()) pace_.Rest(now);
    const auto has_room = [&] {
      return pace_.Allows(now) && copies_asked_ + kCopiesInABatch <= kMostCopiesAsked;
    };
    if (has_room() && now >= next_recopy_) {
      std::vector<Fetch> fetches = channel_->TakeRecopies(kCopiesInABatch);
      if (fetches.size() < kCopiesInABatch) next_recopy_ = now + kStatsEvery;
      Ask(std::move(fetches), now);
    }
    for (size_t size = 0;
         has_room() && std::exchange(size, pipes_[kDump].in.size()) != pipes_[kDump].in.size();) {
      absl::Status status = ReadLines(
          kDump, [&](std::string_view line) { return TakeListed(line, now); }, kCopiesInABatch);
      if (!status.ok()) return status;
    }
    pipes_[kDump].wants_input = pipes_[kDump].in.size() < most_unread_dump_;
    if (listed_all_ && copies_asked_ == 0) channel_->Complete();
    return absl::OkStatus();
  }

  absl::Status TakeListed(std::string_view line, Time now) {
    if (line.starts_with("key=")) {
      std::optional<std::string> key = KeyOf(line);
      if (!key) return Unexpected(line);
      channel_->CountReceived(1);
      if (channel_->copying() && channel_->Wants(*key))
        Send({channel_->id(), *std::move(key)}, now);
    } else if (line.starts_with("BUSY") || line.find("locked") != line.npos) {
      // Its crawler has other work, or its table is growing.
      dump_at_ = now + kRetryDump;
    } else if (line == "END") {
      listed_all_ = true;
    } else if (line != "OK") {
      return Refusal("lru_crawler metadump", line);
    }
    return absl::OkStatus();
  }

  const std::shared_ptr<Channel> channel_;
  Pace pace_;
  std::array<Pipe, 3> pipes_;
  std::optional<Time> began_;

  bool watching_ = false;
  bool asks_for_deletes_ = true;
  std::vector<Fetch> early_;  // Asked for before the watch began.
  std::deque<Asked> asked_;
  absl::flat_hash_map<std::string, Flight> flights_;
  size_t copies_asked_ = 0;
  size_t to_skip_ = 0;

  std::optional<Time> dump_at_ = Time(0);
  size_t most_unread_dump_ = kMostUnreadDump;
  bool listed_all_ = false;
  Time next_recopy_{0};

  Time next_stats_{0};
  Stats stats_ = {{"cmd_flush", 0},           {"curr_items", 0}, {"decr_hits", 0},
                  {"delete_hits", 0},         {"incr_hits", 0},  {"log_worker_dropped", 0},
                  {"log_watcher_skipped", 0}, {"oldest", 0},     {"uptime", 0}};
  Stats before_;
  std::optional<Time> flush_at_;
  // No watch tells of a delete in the binary protocol. These are the counts of the latest rounds.
  std::deque<uint64_t> deletes_{0};
  uint64_t told_deletes_ = 0;
  // The watch does not tell of `incr` and `decr`, so any of these copies may be what one changed.
  absl::flat_hash_set<std::string> counters_;
  bool unlisted_counters_ = false;
};

}  // namespace

std::unique_ptr<Dialect> NewMemcachedDialect(std::shared_ptr<Channel> channel,
                                             uint64_t bytes_per_second) {
  return std::make_unique<MemcachedDialect>(std::move(channel), bytes_per_second);
}

}  // namespace slabcached::peer
