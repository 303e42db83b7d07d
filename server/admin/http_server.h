// HTTP/1.1 for a Site, one request to a connection, on a fixed number of threads. cpp-httplib reads
// requests and writes responses. The sockets are ours, because its own loop gives a thread to every
// idle connection, and bounds neither the size nor the duration of a request.

#ifndef SLABCACHED_SERVER_ADMIN_HTTP_SERVER_H_
#define SLABCACHED_SERVER_ADMIN_HTTP_SERVER_H_

#include <cstdint>
#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "absl/status/statusor.h"
#include "server/admin/http.h"
#include "server/admin/lobby.h"

namespace slabcached::admin {

class HttpServer {
 public:
  // An empty `host` is every interface. The site must outlive the server.
  static absl::StatusOr<std::unique_ptr<HttpServer>> Bind(const std::string& host, uint16_t port,
                                                          Site& site);
  HttpServer(net::Descriptor listener, Site& site);
  ~HttpServer();

  void Start();
  // Waits for the requests that are being answered. May be called again.
  void Stop();

  Lobby& lobby() { return lobby_; }
  // Whether only this machine can connect.
  bool loopback() const { return loopback_; }

 private:
  Site& site_;
  const bool loopback_;
  Lobby lobby_;
  std::vector<std::thread> threads_;
};

}  // namespace slabcached::admin

#endif  // SLABCACHED_SERVER_ADMIN_HTTP_SERVER_H_
