// The admin address: health checks, metrics, the JSON API and the dashboard, on threads of its own.
// docs/admin-api.md describes what it serves.

#ifndef SLABCACHED_SERVER_ADMIN_SERVER_H_
#define SLABCACHED_SERVER_ADMIN_SERVER_H_

#include <cstdint>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "base/log.h"
#include "server/control.h"

namespace slabcached::admin {

class Server {
 public:
  // An empty `host` is every interface. `public_name`, if not empty, is the host name of a proxy in
  // front. `control` and `log` must outlive the server. Its threads inherit the caller's signal
  // mask. It owns `inherited`, which unless it is -1 is a socket that listens on the address.
  static absl::StatusOr<std::unique_ptr<Server>> Start(const std::string& host, uint16_t port,
                                                       int inherited,
                                                       const std::string& public_name,
                                                       server::Control& control, base::Log& log);
  // Closes the port, and waits for the requests that are being answered.
  ~Server();

  // While it does not accept, connections wait in the kernel. At first it does not.
  void SetAccepting(bool accepting);
  int listener() const;

 private:
  struct Parts;
  explicit Server(std::unique_ptr<Parts> parts);

  const std::unique_ptr<Parts> parts_;
};

}  // namespace slabcached::admin

#endif  // SLABCACHED_SERVER_ADMIN_SERVER_H_
