// The seam between the network and the protocols: a Session turns a connection's bytes into
// replies, and knows no socket.

#ifndef SLABCACHED_SERVER_NET_INTERFACE_SESSION_H_
#define SLABCACHED_SERVER_NET_INTERFACE_SESSION_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "server/net/interface/handover.h"
#include "server/net/interface/options.h"

namespace slabcached::net {

class ReplyBuffer;

// What a session did with its input, and what it needs now. Replies are sent in every case.
struct Progress {
  enum class Next : uint8_t {
    kRead,   // Run again when more input has arrived.
    kYield,  // Has more to do: run again once replies have drained and others have had a turn.
    kWait,   // Run again when woken or after `delay`. Input backs up meanwhile.
    kClose,  // Close once the replies are sent.
  };

  // Bytes of the input that are dealt with. The rest is offered again, with what follows it.
  size_t consumed = 0;
  Next next = Next::kRead;
  // With kRead: how many unconsumed bytes the next request has in all, if that is known.
  size_t wanted = 0;
  // With `wanted`: it would read the rest of that request itself, once all of it is Unread.
  bool reads_itself = false;
  // With kWait: 0 waits for a wake alone.
  std::chrono::nanoseconds delay{0};
  // Memory that the session keeps for requests to come, charged to its tenant's buffers.
  size_t held = 0;
  // The run took long, though its requests and replies may be short.
  bool heavy = false;
};

// What a connection has received and not yet read. A large value can go from there straight into
// its item, and since all of it has arrived, no sender can stall while the cache's memory waits for
// it.
class Unread {
 public:
  virtual ~Unread() = default;
  virtual size_t size() = 0;
  // Takes the bytes that follow the session's input. False if the connection has broken.
  virtual bool ReadInto(std::span<const std::span<char>> pieces) = 0;
};

// One connection's protocol state. It is run and destroyed on the connection's worker thread, and
// destroyed only after the ReplyBuffer has released the item handles that it was given.
class Session {
 public:
  virtual ~Session() = default;
  // Waits only for memory, and for about 5 ms at most. It yields soon after `out.full()`. `input`
  // is valid only during the call, and may be empty: on the first run, and after a yield or a wake.
  // Every earlier reply has left `out`.
  virtual Progress Run(std::string_view input, ReplyBuffer& out) = 0;
  // The same, where the session may read on past its input.
  virtual Progress RunWith(std::string_view input, Unread& /*unread*/, ReplyBuffer& out) {
    return Run(input, out);
  }
  // Whose budget pays for the connection's buffers now. Empty means the listener's tenant.
  virtual std::string_view tenant() const { return {}; }

  // Whether its first run will only tell the client that it is refused.
  virtual bool refused() const { return false; }
  // Whether the connection may stay although no client profits: it is refused and yet to be told,
  // or it waits and its client has closed. A yes holds for good.
  virtual bool MayLinger() { return true; }
  // The TLS handshake is over.
  virtual void OnSecured() {}
  // The connection ends while the session waits, so `input` will never be run.
  virtual void OnAbandoned(std::string_view /*input*/) {}

  // From now on it runs on this worker, which makes the call.
  virtual void MoveTo(uint32_t /*worker*/) {}

  // For an upgrade. Whether it is between requests, and whether another process could carry it on.
  virtual bool at_rest() const { return true; }
  virtual bool portable() const { return false; }
  // Describes a portable session, which can also go on here. It may add replies, and sets `input`
  // to what it has consumed and is to be run again.
  virtual void Export(ReplyBuffer& /*out*/, ConnectionState& /*state*/) {}
  // Comes first for a connection that is `inherited`.
  virtual void Import(std::string_view /*state*/) {}
};

struct ConnectionInfo {
  // The tenant whose listener accepted it; empty for the shared listener.
  std::string tenant;
  int fd = -1;  // Names the connection in statistics.
  // As `tcp:127.0.0.1:11211`, `tcp6:[::1]:11211` or `unix:PATH`.
  std::string peer_address;
  std::string listen_address;
  bool tls = false;
  bool inherited = false;  // From the process that this one has replaced.
  // With `udp`, the session lasts for one datagram, whose sender may be forged.
  ListenerTraits traits{};
  // The index of the worker that it starts on, which is that worker's cache lane.
  uint32_t worker = 0;
  // Makes the worker run the session soon, whatever it is waiting for. Safe from any thread, also
  // after the connection has closed.
  std::function<void()> wake;
};

// Called on worker threads.
class SessionFactory {
 public:
  enum class Drop : uint8_t {
    kTooManyConnections,
    kIdle,
    kTlsHandshake,
    kBufferBudget,
    kTlsProtocol
  };

  virtual ~SessionFactory() = default;
  // Called before any TLS handshake, so that the connection counts for its tenant from the start.
  // Never null: to refuse a connection, the session replies and closes on its first run.
  virtual std::unique_ptr<Session> Open(ConnectionInfo info) = 0;
  // The network refused or closed a connection of this tenant's listener. From any thread.
  virtual void OnDrop(std::string_view tenant, Drop why) = 0;
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_INTERFACE_SESSION_H_
