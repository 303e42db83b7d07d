// The keys that workers want from a source, on their way to the thread that talks to it.

#ifndef SLABCACHED_SERVER_PEER_SINK_INBOX_H_
#define SLABCACHED_SERVER_PEER_SINK_INBOX_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/mutex.h"
#include "server/net/sockets/doorbell.h"
#include "tenants/lower_tier.h"

namespace slabcached::peer {

// Its errand, if it has one, finishes when it is destroyed, so none is left waiting.
class Fetch {
 public:
  Fetch(uint32_t channel, std::string key, std::shared_ptr<tenants::Errand> errand = nullptr)
      : channel_(channel), key_(std::move(key)), errand_(std::move(errand)) {}
  Fetch(Fetch&&) = default;
  Fetch& operator=(Fetch&&) = delete;
  ~Fetch() {
    if (errand_ != nullptr) errand_->Finish();
  }

  uint32_t channel() const { return channel_; }
  const std::string& key() const { return key_; }
  bool awaited() const { return errand_ != nullptr; }

 private:
  uint32_t channel_;
  std::string key_;
  std::shared_ptr<tenants::Errand> errand_;
};

// Safe from any thread.
class Inbox {
 public:
  explicit Inbox(std::chrono::milliseconds patience) : patience_(patience) {}

  std::chrono::milliseconds patience() const { return patience_; }
  const net::Doorbell& doorbell() const { return doorbell_; }

  // False if the source is not to be waited for.
  bool Add(uint32_t channel, std::string_view key, std::shared_ptr<tenants::Errand> errand) {
    base::MutexLock lock(mutex_);
    if (!open_ || fetches_.size() >= kMostWaiting) return false;
    fetches_.emplace_back(channel, std::string(key), std::move(errand));
    return true;
  }
  // `open` holds until the next call.
  std::vector<Fetch> Take(bool open) {
    base::MutexLock lock(mutex_);
    open_ = open;
    return std::exchange(fetches_, {});
  }

 private:
  static constexpr size_t kMostWaiting = size_t{1} << 18;

  const std::chrono::milliseconds patience_;
  const net::Doorbell doorbell_;
  base::Mutex mutex_;
  bool open_ ABSL_GUARDED_BY(mutex_) = true;
  std::vector<Fetch> fetches_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace slabcached::peer

#endif  // SLABCACHED_SERVER_PEER_SINK_INBOX_H_
