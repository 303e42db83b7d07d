// A descriptor that any thread can make readable, to wake the thread that polls it.

#ifndef SLABCACHED_SERVER_NET_SOCKETS_DOORBELL_H_
#define SLABCACHED_SERVER_NET_SOCKETS_DOORBELL_H_

#include <sys/eventfd.h>

#include "server/net/sockets/descriptor.h"

namespace slabcached::net {

class Doorbell {
 public:
  Doorbell() : event_(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)) {}

  // Negative if there was no descriptor to be had.
  int fd() const { return event_.get(); }
  void Ring() const { eventfd_write(fd(), 1); }
  void Silence() const {
    eventfd_t rings;
    eventfd_read(fd(), &rings);
  }

 private:
  const Descriptor event_;
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_SOCKETS_DOORBELL_H_
