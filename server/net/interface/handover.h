// What passes to the process that takes a server's place. An export lends its descriptors, and an
// import owns them.

#ifndef SLABCACHED_SERVER_NET_INTERFACE_HANDOVER_H_
#define SLABCACHED_SERVER_NET_INTERFACE_HANDOVER_H_

#include <string>

#include "server/net/interface/options.h"

namespace slabcached::net {

struct ListenerState {
  int fd = -1;
  // The address as it was asked for, whose port may be 0, and as it was bound.
  std::string requested_name;
  std::string name;
  std::string tenant;
  std::string file;  // Of a Unix socket; absolute.
};

// A plain connection.
struct ConnectionState {
  int fd = -1;
  // As in ConnectionInfo.
  std::string tenant;
  std::string peer_address;
  std::string listen_address;
  std::string session;   // From Session::Export.
  std::string input;     // Read, and not yet run.
  std::string output;    // Replies not yet sent.
  bool closing = false;  // Once they are.
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_INTERFACE_HANDOVER_H_
