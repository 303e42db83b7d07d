// Warms some tenants from one source, through whatever becomes of it.

#ifndef SLABCACHED_SERVER_PEER_SINK_FOLLOW_H_
#define SLABCACHED_SERVER_PEER_SINK_FOLLOW_H_

#include <string>

#include "server/net/sockets/tls.h"
#include "server/peer/sink/link.h"
#include "server/peer/warming.h"

namespace slabcached::peer {

// Blocks until the link's channels have all ended. `tls` is null for plain connections. `own_id`
// is how this server greets its peers.
void Follow(Link& link, const Origin& origin, const net::TlsClient* tls, const std::string& own_id);

}  // namespace slabcached::peer

#endif  // SLABCACHED_SERVER_PEER_SINK_FOLLOW_H_
