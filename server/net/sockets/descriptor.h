// Ownership of file descriptors, and errors from the calls on them.

#ifndef SLABCACHED_SERVER_NET_SOCKETS_DESCRIPTOR_H_
#define SLABCACHED_SERVER_NET_SOCKETS_DESCRIPTOR_H_

#include <unistd.h>

#include <cerrno>
#include <string>
#include <string_view>
#include <system_error>
#include <utility>

#include "absl/status/status.h"

namespace slabcached::net {

class Descriptor {
 public:
  Descriptor() = default;
  // A negative `fd`, as from a failed call, makes an empty one.
  explicit Descriptor(int fd) : fd_(fd) {}
  Descriptor(Descriptor&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  Descriptor& operator=(Descriptor&& other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~Descriptor() {
    if (fd_ >= 0) close(fd_);
  }

  explicit operator bool() const { return fd_ >= 0; }
  int get() const { return fd_; }

 private:
  int fd_ = -1;
};

// Reads "WHAT: the system's reason".
inline absl::Status SystemError(std::string_view what, int error = errno) {
  return absl::UnavailableError(std::string(what) + ": " + std::generic_category().message(error));
}

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_SOCKETS_DESCRIPTOR_H_
