// Connects to a source, finds out what it is, and logs in. For one thread.

#ifndef SLABCACHED_SERVER_PEER_SINK_DIALER_H_
#define SLABCACHED_SERVER_PEER_SINK_DIALER_H_

#include <functional>
#include <string>

#include "absl/status/statusor.h"
#include "server/net/sockets/tls.h"
#include "server/peer/sink/link.h"
#include "server/peer/warming.h"

namespace slabcached::peer {

struct Greeted {
  Line line;
  // Names the run of a server that speaks the peer protocol. Otherwise empty.
  std::string server_id{};
};

// Blocks for a few seconds at most, and calls `go_on` all the while. `tls` is null for a plain
// connection. kUnavailable if another try may work.
absl::StatusOr<Greeted> Dial(const Origin& origin, const net::TlsClient* tls,
                             const std::function<bool()>& go_on);

}  // namespace slabcached::peer

#endif  // SLABCACHED_SERVER_PEER_SINK_DIALER_H_
