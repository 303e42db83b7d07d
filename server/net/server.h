// The network server: listeners, an acceptor thread, and workers that run sessions.
//
//   Server server(options, log);
//   auto change = server.Prepare(listeners, tls);  // Binds, and reads the certificates.
//   server.Commit(*std::move(change));
//   ...                                            // Fork, drop privileges, restore a snapshot.
//   server.Start(sessions);                        // Opens the ports, and starts the threads.
//   ...                                            // Prepare and Commit again, to reload.
//   server.Stop();
//
// Prepare, Commit, Start, Stop and the steps of an upgrade are for one thread at a time, and not a
// worker. The rest is safe from any thread.

#ifndef SLABCACHED_SERVER_NET_SERVER_H_
#define SLABCACHED_SERVER_NET_SERVER_H_

#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "base/log.h"
#include "cache/pin_holders.h"
#include "server/net/interface/handover.h"
#include "server/net/interface/options.h"
#include "server/net/interface/session.h"
#include "server/net/interface/stats.h"

namespace slabcached::net {

struct Listener;
class TlsContext;

class Server final : public Network {
 public:
  // Sockets that are bound and not yet in use. Dropping it undoes the Prepare.
  class Change {
    friend class Server;
    std::vector<std::shared_ptr<const Listener>> listeners_;
    std::shared_ptr<const TlsContext> tls_;
  };

  // Starts no thread. `log` must outlive the server.
  Server(const Options& options, base::Log& log);
  ~Server() override;

  // Readies the whole new set of listeners; an address that is bound already keeps its socket. On
  // an error, which names the address or file, nothing has changed, and `*failed` is the index of
  // the listener at fault, if one is. Prepare one change at a time.
  absl::StatusOr<Change> Prepare(const std::vector<ListenerOptions>& listeners,
                                 const std::optional<TlsOptions>& tls = std::nullopt,
                                 size_t* failed = nullptr);
  // Listeners that the change lacks are closed. Their connections stay.
  void Commit(Change change);

  // Once only. `sessions` must last until Stop returns.
  absl::Status Start(SessionFactory& sessions);
  // Closes the listeners, sends the replies already made, destroys every session and joins the
  // threads. The destructor calls it too.
  void Stop();

  // An upgrade, in the process that leaves.
  std::vector<ListenerState> ExportListeners() const;
  // Stops accepting and serving. Connections that could neither pass nor close between requests go
  // on for up to `grace`; it returns how many are still so.
  size_t Pause(std::chrono::milliseconds grace);
  // The plain connections, as they stand. No item is pinned afterwards.
  std::vector<ConnectionState> ExportConnections();
  // Each ends the pause. Release follows ExportConnections: it lets go of all that was exported,
  // and other connections close once they have their replies. No request runs after it.
  void Resume();
  void Release();

  // In the process that comes. After Inherit, Prepare finds these listeners bound.
  absl::Status Inherit(const std::vector<ListenerState>& listeners);
  // Start, in two steps. StandBy does what is slow or can fail, and touches no client.
  absl::Status StandBy(SessionFactory& sessions);
  void TakeOver(std::vector<ConnectionState> connections);

  // How many descriptors the server can have open: connections, listeners and its own.
  uint64_t descriptors_needed() const;
  // The replies that are waiting for their clients.
  cache::PinHolders& pin_holders();

  std::vector<BoundListener> listeners() const override;
  Stats stats() const override;
  BufferStats tenant_buffers(std::string_view tenant) const override;
  absl::Status RefreshCertificates() override;

 private:
  struct Parts;
  const std::unique_ptr<Parts> parts_;
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_SERVER_H_
