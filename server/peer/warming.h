// The plain values of warming: where items come from, and how far that has got.

#ifndef SLABCACHED_SERVER_PEER_WARMING_H_
#define SLABCACHED_SERVER_PEER_WARMING_H_

#include <cstdint>
#include <string>
#include <string_view>

namespace slabcached::peer {

// A running memcached or slabcached.
struct Origin {
  std::string name;  // Its address, as it is shown.
  std::string host{};
  uint16_t port = 0;
  std::string path{};  // Of a Unix socket, in place of those two.
  bool tls = false;
  std::string ca_cert{};  // Empty for the system's.
  std::string cert{};     // A client certificate with its key.
  std::string login{};
  std::string password{};
  // A slabcached's admin token, which opens its tenants by their names.
  std::string token{};
  uint64_t bytes_per_second = uint64_t{160} << 20;

  bool operator==(const Origin&) const = default;
};

struct WarmingStatus {
  enum class State : uint8_t {
    kConnecting,
    kCopying,
    kFollowing,  // All is copied, and changes at the source still count.
    kEnded,
    kFailed,
  };

  State state = State::kConnecting;
  std::string from{};
  std::string note{};  // Why it has ended, or what has last gone wrong.
  bool complete = false;
  uint64_t items = 0;     // That the source had.
  uint64_t received = 0;  // Of those, so far.
  uint64_t copied = 0;    // Those that went in, on demand too.
  uint64_t no_room = 0;
  uint64_t fetches = 0;
  uint64_t voided = 0;
  uint64_t doubts = 0;  // Times that all copies were dropped.

  bool over() const { return state >= State::kEnded; }
  double share() const {
    constexpr double kAlmost = 0.99;
    if (complete || items == 0) return complete ? 1 : 0;
    const double share = static_cast<double>(received) / static_cast<double>(items);
    return share < kAlmost ? share : kAlmost;
  }
};

constexpr std::string_view NameOf(WarmingStatus::State state) {
  constexpr std::string_view kNames[] = {"connecting", "copying", "following", "ended", "failed"};
  return kNames[static_cast<size_t>(state)];
}

}  // namespace slabcached::peer

#endif  // SLABCACHED_SERVER_PEER_WARMING_H_
