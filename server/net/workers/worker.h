// A thread that serves the connections it is given. Its methods are safe from any thread.

#ifndef SLABCACHED_SERVER_NET_WORKERS_WORKER_H_
#define SLABCACHED_SERVER_NET_WORKERS_WORKER_H_

#include <cstdint>
#include <functional>
#include <latch>
#include <memory>
#include <thread>
#include <vector>

#include "absl/status/statusor.h"
#include "server/net/events/poller.h"
#include "server/net/interface/stats.h"
#include "server/net/sockets/listener.h"
#include "server/net/workers/connection.h"
#include "server/net/workers/intermission.h"
#include "server/net/workers/mailbox.h"

namespace slabcached::net {

class Worker {
 public:
  // Called on the worker's thread, since a poller belongs to the thread that made it.
  using PollerFactory = std::function<absl::StatusOr<std::unique_ptr<Poller>>()>;

  // What `server` refers to must last until Join returns.
  static absl::StatusOr<std::unique_ptr<Worker>> Start(uint32_t index, std::shared_ptr<Crew> crew,
                                                       const ServerContext& server,
                                                       const PollerFactory& new_poller);
  ~Worker();

  // Fills in the connection's `worker` and `wake`. Not after RequestStop.
  void Adopt(Accepted accepted);
  // Serves these UDP sockets in place of the last ones. Not after RequestStop.
  void ServeDatagrams(Listeners listeners);
  // Takes over these connections, and their descriptors, from another process. It serves none until
  // every worker has its own, so that a watcher misses nothing.
  void Inherit(std::vector<ConnectionState> connections, std::shared_ptr<std::latch> all_in);
  // Holds its connections, and follows the intermission's orders. After kRelease the thread ends,
  // as on RequestStop.
  void Attend(std::shared_ptr<Intermission> intermission);
  // The thread ends when its connections have delivered their replies, or after `stop_timeout`.
  void RequestStop();
  // For one thread at a time.
  void Join();

  // Adds its counts.
  void Report(Stats& stats) const;

 private:
  Worker(uint32_t index, std::shared_ptr<Crew> crew);

  const uint32_t index_;
  const std::shared_ptr<Crew> crew_;
  // Shared with the sessions' `wake` functions, which may outlive the worker.
  const std::shared_ptr<Mailbox> mailbox_;
  std::string_view backend_;
  WorkerCounters counters_;
  std::thread thread_;
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_WORKERS_WORKER_H_
