// How a source is talked to, once it has been greeted. A dialect knows no socket and no thread, and
// trusts nothing that it reads.

#ifndef SLABCACHED_SERVER_PEER_SINK_DIALECT_H_
#define SLABCACHED_SERVER_PEER_SINK_DIALECT_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "server/peer/sink/channel.h"
#include "server/peer/sink/inbox.h"

namespace slabcached::peer {

// The bytes of one connection.
struct Pipe {
  std::string in;
  std::string out;
  bool wants_input = true;
};

// By id. One that has ended may become null.
using Channels = std::vector<std::shared_ptr<Channel>>;

// Bounds the rate of the background copy. 0 is no bound.
class Pace {
 public:
  explicit Pace(uint64_t bytes_per_second) : rate_(static_cast<double>(bytes_per_second)) {}

  bool Allows(Time now) const { return paid_until_ <= now; }
  Time TimeFor(size_t bytes) const {
    return Time(rate_ == 0 ? 0 : static_cast<int64_t>(1e9 * static_cast<double>(bytes) / rate_));
  }
  void Spend(size_t bytes, Time now) {
    paid_until_ = std::max<Time>(paid_until_, now - kLongestSaving) + TimeFor(bytes);
  }
  void Rest(Time now) { paid_until_ = std::max<Time>(paid_until_, now + kRest); }

 private:
  static constexpr std::chrono::milliseconds kLongestSaving{10};
  static constexpr std::chrono::milliseconds kRest{2};

  const double rate_;
  Time paid_until_{0};
};

class Dialect {
 public:
  virtual ~Dialect() = default;

  virtual std::span<Pipe> pipes() = 0;
  virtual void Ask(std::vector<Fetch> fetches, Time now) = 0;
  // Deals with the input, and adds to the output. After an error the connections are of no more
  // use: kDataLoss if changes may have been missed, and kUnavailable if another try may work.
  virtual absl::Status Advance(Time now) = 0;
  // When the oldest request that has no answer was made.
  virtual std::optional<Time> waiting_since() const = 0;
  // How soon it has something to do, if nothing arrives.
  virtual std::chrono::milliseconds idle(Time now) const = 0;
};

// The channels must outlive these.
struct PeerTerms {
  bool by_name = false;  // Otherwise the one channel is for the connection's own tenant.
  bool follows = true;   // Otherwise the source takes no writes.
  uint64_t bytes_per_second = 0;
};
std::unique_ptr<Dialect> NewPeerDialect(const Channels& channels, const PeerTerms& terms);
// For one channel. Its three pipes are for commands, the dump and the watch.
std::unique_ptr<Dialect> NewMemcachedDialect(std::shared_ptr<Channel> channel,
                                             uint64_t bytes_per_second);

}  // namespace slabcached::peer

#endif  // SLABCACHED_SERVER_PEER_SINK_DIALECT_H_
