// Accepts connections on any number of listeners, on one thread that sleeps in between.

#ifndef SLABCACHED_SERVER_NET_SOCKETS_ACCEPTOR_H_
#define SLABCACHED_SERVER_NET_SOCKETS_ACCEPTOR_H_

#include <sys/epoll.h>

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <thread>

#include "absl/base/thread_annotations.h"
#include "absl/container/flat_hash_map.h"
#include "absl/status/status.h"
#include "base/counter.h"
#include "base/log.h"
#include "base/mutex.h"
#include "server/net/interface/stats.h"
#include "server/net/sockets/address.h"
#include "server/net/sockets/descriptor.h"
#include "server/net/sockets/doorbell.h"
#include "server/net/sockets/listener.h"

namespace slabcached::net {

class Acceptor {
 public:
  // Called on the acceptor's thread, with a non-blocking socket.
  using Sink = std::function<void(Descriptor socket, const Address& peer, const Listener& via)>;

  Acceptor(Sink sink, base::Log& log) : sink_(std::move(sink)), log_(log) {}
  ~Acceptor() { Stop(); }

  absl::Status Start();
  void Stop();

  // Watches these listeners, but for UDP ones, in place of the last. They must be listening. On
  // return it holds none of the last. Safe from any thread but its own.
  void Watch(const Listeners& listeners);
  // Safe from any thread.
  void Report(Stats& stats) const;

 private:
  void Run();
  // Returns 0, or the error that says what the process has run out of.
  int Accept(int fd);
  void Pause(int error);

  const Sink sink_;
  base::Log& log_;
  const Descriptor epoll_{epoll_create1(EPOLL_CLOEXEC)};
  const Doorbell stop_;
  base::Mutex mutex_;
  absl::flat_hash_map<int, std::shared_ptr<const Listener>> listeners_ ABSL_GUARDED_BY(mutex_);
  std::atomic<bool> accepting_{false};
  base::Counter pauses_;
  base::Counter paused_microseconds_;
  std::thread thread_;
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_SOCKETS_ACCEPTOR_H_
