// The source's end of one connection of the peer protocol: it answers commands with frames, a short
// step at a time. It knows no socket. For one thread at a time.

#ifndef SLABCACHED_SERVER_PEER_SOURCE_SENDER_H_
#define SLABCACHED_SERVER_PEER_SOURCE_SENDER_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "server/peer/source/item_writer.h"
#include "server/peer/source/supply.h"
#include "server/protocol/wire/scan.h"
#include "tenants/registry.h"

namespace slabcached::peer {

class Sender {
 public:
  // An empty name is the connection's own tenant. kUnavailable invites another try.
  using Opener = std::function<absl::StatusOr<std::unique_ptr<Supply>>(std::string_view tenant)>;
  enum class Step : uint8_t {
    kDone,
    kMore,
    kWaiting,  // Until woken, or for patience().
  };

  // `wake` is called from any thread, and may be empty.
  Sender(const tenants::Registry& registry, Opener open, std::function<void()> wake);

  // Takes a command, without the word `peer`. False if it is malformed. Otherwise call Continue
  // until it is done.
  bool Begin(cache::Caller caller, std::string_view command, std::string& out);
  Step Continue(cache::Caller caller, std::string& out);
  std::chrono::nanoseconds patience() const;

 private:
  struct Channel {
    std::unique_ptr<Supply> supply;
    size_t largest_value = 0;
    KnownDictionaries dictionaries{};
  };
  struct Wanted {
    std::string key;
    std::shared_ptr<tenants::Errand> errand{};
  };

  void Open(cache::Caller caller, size_t largest_value, std::string_view tenant, std::string& out);
  bool Want(protocol::Words keys);
  // Returns whether to take another step first.
  bool Copy(cache::Caller caller, Channel& channel);
  void Poll(cache::Caller caller, std::string& out);
  void Add(const Channel& channel, const cache::ItemView& item);
  // False if the first key has to wait for the disk.
  bool AwaitFlash(cache::Caller caller, const Channel& channel);

  const tenants::Registry& registry_;
  const Opener open_;
  const std::function<void()> wake_;
  const snapshot::Timeline timeline_;
  ItemWriter writer_{timeline_};
  std::map<uint32_t, Channel> channels_;

  // Of the command in hand.
  uint32_t id_ = 0;
  int steps_left_ = 0;
  std::deque<Wanted> wanted_;
  std::chrono::nanoseconds deadline_{};
  std::optional<FrameType> last_frame_;
};

}  // namespace slabcached::peer

#endif  // SLABCACHED_SERVER_PEER_SOURCE_SENDER_H_
