// The UDP sockets that one worker serves. For that worker's thread.

#ifndef SLABCACHED_SERVER_NET_UDP_PORTS_H_
#define SLABCACHED_SERVER_NET_UDP_PORTS_H_

#include <cstdint>
#include <map>
#include <memory>
#include <span>
#include <vector>

#include "base/counter.h"
#include "server/net/buffers/buffer_budget.h"
#include "server/net/events/event_loop.h"
#include "server/net/interface/session.h"
#include "server/net/sockets/listener.h"

namespace slabcached::net {

class UdpPorts {
 public:
  // What they borrow from the worker.
  struct Context {
    uint32_t worker;
    EventLoop& loop;
    SessionFactory& sessions;
    BufferBudget& budget;
    std::span<char> scratch;  // Holds the largest datagram.
    base::Counter& bytes_read;
    base::Counter& bytes_written;
  };

  explicit UdpPorts(const Context& context);
  ~UdpPorts();

  // Serves these in place of the last ones.
  void Serve(const Listeners& listeners);
  // Serves none, and leaves the sockets fit for another process.
  void Release();
  // Destroys the ports that are no longer served. Not from inside EventLoop::RunOnce.
  void Reap() {
    if (!closed_.empty()) DestroyClosed();
  }

 private:
  class Port;

  void DestroyClosed();

  const Context context_;
  std::map<int, std::unique_ptr<Port>> ports_;  // By descriptor.
  std::vector<std::unique_ptr<Port>> closed_;
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_UDP_PORTS_H_
