// One tenant's intake from a source: it puts copies in, and takes out those that have gone out of
// date. While it is attached, the tenant's commands wait for the keys that it lacks.

#ifndef SLABCACHED_SERVER_PEER_SINK_CHANNEL_H_
#define SLABCACHED_SERVER_PEER_SINK_CHANNEL_H_

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "base/log.h"
#include "base/mutex.h"
#include "cache/filler.h"
#include "server/peer/sink/inbox.h"
#include "server/peer/warming.h"
#include "server/peer/wire/frames.h"
#include "snapshot/format/block.h"
#include "tenants/registry.h"

namespace slabcached::peer {

using Time = std::chrono::nanoseconds;  // On the registry's clock.

// Outlives the channel that it tells of. Safe from any thread.
class StatusBoard {
 public:
  WarmingStatus Read() const {
    base::MutexLock lock(mutex_);
    return status_;
  }
  template <typename Edit>
  void Update(Edit edit) {
    base::MutexLock lock(mutex_);
    edit(status_);
  }

 private:
  mutable base::Mutex mutex_;
  WarmingStatus status_ ABSL_GUARDED_BY(mutex_);
};

class Channel {
 public:
  // What the channels of one source share. The registry and the log outlive them.
  struct Terms {
    const tenants::Registry& registry;
    base::Log& log;
    uint32_t lane = 0;
    std::shared_ptr<Inbox> inbox{};
    // The source is the process that this one replaces. These three are as in Taker::Options.
    bool handover = false;
    std::function<bool(const tenants::Tenant&, std::string_view)> wants{};
    std::function<bool(const tenants::Tenant&)> keeps_saved{};
    std::function<void(tenants::Tenant&, std::string_view, bool)> on_saved{};
  };

  // Null if the tenant has a channel already. For one thread at a time.
  static std::shared_ptr<Channel> Attach(uint32_t id, std::shared_ptr<tenants::Tenant> tenant,
                                         std::shared_ptr<const Terms> terms);
  Channel(uint32_t id, std::shared_ptr<tenants::Tenant> tenant, std::shared_ptr<const Terms> terms);

  // These are safe from any thread.
  const tenants::Tenant& tenant() const { return *tenant_; }
  const std::shared_ptr<StatusBoard>& board() const { return board_; }
  // The copies stay. Only the first call counts.
  void End(WarmingStatus::State state, std::string_view why);
  bool ended() const { return ended_; }

  // The rest is for the thread that talks to the source.
  uint32_t id() const { return id_; }
  size_t largest_value() const { return tenant_->cache().options().max_value_size; }
  cache::Caller Now() const { return tenant_->cache().Now(terms_->lane); }

  // The source has started to tell of its changes, so copies may come.
  void Open(const Opening& opening);
  // The source no longer does.
  void Interrupt(std::string_view why);
  bool open() const { return timeline_.has_value(); }
  // The expiry of an item that has so long left at the source.
  snapshot::Time ExpiryAfter(snapshot::Time left) const;

  bool Wants(std::string_view key) const;
  // `saved` has a bit for each item, as far as it goes.
  void Put(std::span<const snapshot::SavedItem> items, bool awaited, std::string_view saved = {});
  void CountReceived(uint64_t items);
  // Whether more of the background copy is wanted now, and how far it has got.
  bool copying() const { return open() && !ended() && !doubting() && !complete_; }
  double share() const { return static_cast<double>(received_) / static_cast<double>(items_ + 1); }
  void Complete();
  // The flash is behind, so more copies would only push out earlier ones.
  bool HeldUp() const;

  // The key has changed at the source, or with `only_copy`, it may have.
  void Void(std::string_view key, Time now, bool only_copy = false);
  std::optional<Time> last_change() const { return last_change_; }
  // Up to `most` keys that were voided, to be copied again.
  std::vector<Fetch> TakeRecopies(size_t most);

  // Any key may have changed: no copy is served from now on, and Tend removes them all. Then the
  // background copy starts again.
  void Doubt(std::string_view why);
  bool doubting() const { return sweep_ != nullptr; }
  // Does a little of the channel's own work. False once it has ended and has none left.
  bool Tend();

 private:
  class Tier;
  class Wait;

  Tier& tier() const;
  // A command on the key goes on without an answer.
  void GiveUp(cache::Key key);
  void Sweep();

  const uint32_t id_;
  const std::shared_ptr<tenants::Tenant> tenant_;
  const std::shared_ptr<const Terms> terms_;
  const std::shared_ptr<StatusBoard> board_ = std::make_shared<StatusBoard>();
  cache::Filler filler_;
  std::atomic<bool> ended_{false};
  std::atomic<uint64_t> fetches_{0};

  std::optional<snapshot::Timeline> timeline_;
  bool same_chunks_ = false;
  bool keeps_saved_ = false;
  uint64_t fair_bytes_ = 0;  // Up to here, copies take pages from other tenants.
  uint64_t items_ = 0;
  uint64_t received_ = 0;
  uint64_t fruitless_ = 0;
  bool complete_ = false;
  bool has_copies_ = false;
  std::optional<Time> last_change_;
  absl::flat_hash_set<std::string> recopies_;
  std::unique_ptr<cache::Cursor> sweep_;
};

}  // namespace slabcached::peer

#endif  // SLABCACHED_SERVER_PEER_SINK_CHANNEL_H_
