// One datagram of requests, from its arrival to the last datagram of its reply. For one thread.
//
// Every datagram starts with four 16-bit numbers: the request's id, which the reply repeats, its
// own number, how many the message has, and 0. A request is a single datagram.

#ifndef SLABCACHED_SERVER_NET_UDP_EXCHANGE_H_
#define SLABCACHED_SERVER_NET_UDP_EXCHANGE_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "base/counter.h"
#include "server/net/events/event_loop.h"
#include "server/net/interface/session.h"
#include "server/net/sockets/address.h"

namespace slabcached::net {

class Exchange {
 public:
  // Whether this is a whole message with something in it.
  static bool IsRequest(std::string_view datagram);

  // The reply goes from `socket` to `peer`, and is counted in `bytes_written`.
  Exchange(std::string_view datagram, std::unique_ptr<Session> session, int socket,
           const Address& peer, base::Counter& bytes_written, Time now);
  Exchange(const Exchange&) = delete;
  Exchange& operator=(const Exchange&) = delete;
  // Requests that still wait are reported to the session as abandoned.
  ~Exchange();

  // Does a bounded part of the work. Returns when to go on, or nothing once it is over or has
  // been given up.
  std::optional<Time> Advance(Time now);

  // Whether the last Advance took long.
  bool heavy() const { return heavy_; }
  // Whether it waits for a rate or a login, and not only for its next turn.
  bool waiting() const { return waiting_; }
  size_t footprint() const { return request_.capacity() + reply_.capacity(); }
  // Empty if it is the listener's.
  std::string_view tenant() const { return session_->tenant(); }

 private:
  // Returns nothing once the reply is complete.
  std::optional<Time> Run(Time now);
  std::optional<Time> Send(Time now);

  const std::string request_;
  const std::unique_ptr<Session> session_;
  const int socket_;
  const Address peer_;
  base::Counter& bytes_written_;
  const Time deadline_;
  size_t consumed_;
  std::string reply_;
  uint16_t sent_ = 0;  // Datagrams.
  bool waiting_ = false;
  bool complete_ = false;
  bool heavy_ = false;
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_UDP_EXCHANGE_H_
