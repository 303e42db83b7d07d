// What the two processes of an upgrade say to each other, in this order:
//
//   old                     new
//   Offer          ->                 it reads the config, binds, and starts its threads
//                  <-       Ready
//   WoundDown      ->
//                  <-       Set
//   Connections    ->                 the pause has begun
//                  <-       Taken
//   Commit         ->                 the point of no return; the pause ends
//   Released       ->                 the old one has let go of its files
//                  <-       Done      the items are in
//
// The new one may send Failed in place of any. Within a version of the protocol a later release may
// add fields to the end of a struct: a reader skips those that it does not know, and leaves missing
// ones as they are. Any other change is a new version, beside the old one.

#ifndef SLABCACHED_SERVER_UPGRADE_MESSAGES_H_
#define SLABCACHED_SERVER_UPGRADE_MESSAGES_H_

#include <array>
#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "server/config/setting.h"
#include "server/net/interface/handover.h"

namespace slabcached::upgrade {

// Those that this release speaks, the best first.
inline constexpr std::array<uint32_t, 1> kProtocolVersions = {1};

// Marks a field as a descriptor, which the sender keeps and the receiver owns. It may be -1.
struct Fd {
  int& fd;
};

// Settings that a client can change while the server runs.
struct Tunables {
  uint64_t memory = 0;
  int verbosity = 0;
};

struct Offer {
  static constexpr uint32_t kType = 1;
  int pid = 0;
  // As they were at the first start.
  std::string program;
  std::string folder;
  // Empty if there is a tenants_dir, which has them.
  config::TenantTables overrides;
  bool default_listener = false;
  bool config_had_keys = false;
  Tunables configured;
  std::map<std::string, std::string, std::less<>> prefixes;
  std::string snapshot_path;  // Empty without snapshots.
  std::string snapshot_store;
  uint64_t connections = 0;
  std::vector<net::ListenerState> listeners;
  std::string admin_address;
  int admin_socket = -1;
  int items_socket = -1;
  int stand_in = -1;  // See StandIn.
  uint32_t user = 0;
  bool dumpable = true;
};

struct Ready {
  static constexpr uint32_t kType = 2;
  int pid = 0;
  std::string version;
  bool takes_snapshot = false;
};

struct WoundDown {
  static constexpr uint32_t kType = 3;
  Tunables running;
  std::string snapshot;  // From snapshot::Manager::WindDown.
};

struct Set {
  static constexpr uint32_t kType = 4;
};

struct Connections {
  static constexpr uint32_t kType = 5;
  uint64_t cas_ceiling = 0;
  std::vector<net::ConnectionState> connections;
};

struct Taken {
  static constexpr uint32_t kType = 6;
};

struct Commit {
  static constexpr uint32_t kType = 7;
};

struct Released {
  static constexpr uint32_t kType = 8;
  bool snapshot_is_sound = false;
};

struct Done {
  static constexpr uint32_t kType = 9;
  uint64_t items = 0;
  uint64_t no_room = 0;
};

struct Failed {
  static constexpr uint32_t kType = 10;
  std::string cause;
};

// Each struct's fields, in the order in which they are sent.

void Fields(auto& io, Tunables& m) { io(m.memory, m.verbosity); }
void Fields(auto& io, config::Setting& m) { io(m.values, m.origin, m.folder, m.unquoted); }
void Fields(auto& io, config::TenantTable& m) { io(m.origin, m.settings); }
void Fields(auto& io, net::ListenerState& m) {
  io(Fd{m.fd}, m.requested_name, m.name, m.tenant, m.file);
}
void Fields(auto& io, net::ConnectionState& m) {
  io(Fd{m.fd}, m.tenant, m.peer_address, m.listen_address, m.session, m.input, m.output, m.closing);
}
void Fields(auto& io, Offer& m) {
  io(m.pid, m.program, m.folder, m.overrides, m.default_listener, m.config_had_keys, m.configured,
     m.prefixes, m.snapshot_path, m.snapshot_store, m.connections, m.listeners, m.admin_address,
     Fd{m.admin_socket}, Fd{m.items_socket}, Fd{m.stand_in}, m.user, m.dumpable);
}
void Fields(auto& io, Ready& m) { io(m.pid, m.version, m.takes_snapshot); }
void Fields(auto& io, WoundDown& m) { io(m.running, m.snapshot); }
void Fields(auto& io, Set&) { io(); }
void Fields(auto& io, Connections& m) { io(m.cas_ceiling, m.connections); }
void Fields(auto& io, Taken&) { io(); }
void Fields(auto& io, Commit&) { io(); }
void Fields(auto& io, Released& m) { io(m.snapshot_is_sound); }
void Fields(auto& io, Done& m) { io(m.items, m.no_room); }
void Fields(auto& io, Failed& m) { io(m.cause); }

}  // namespace slabcached::upgrade

#endif  // SLABCACHED_SERVER_UPGRADE_MESSAGES_H_
