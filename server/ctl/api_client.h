// Calls a server's admin API.

#ifndef SLABCACHED_SERVER_CTL_API_CLIENT_H_
#define SLABCACHED_SERVER_CTL_API_CLIENT_H_

#include <string>
#include <utility>

#include "absl/status/statusor.h"
#include "server/config/config.h"
#include "server/ctl/json.h"

namespace slabcached::ctl {

class ApiClient {
 public:
  // `token` may be empty.
  ApiClient(config::Address address, std::string token)
      : address_(std::move(address)), token_(std::move(token)) {}

  // `path` follows /api/v1. An error is kUnavailable if no slabcached answered, kUnauthenticated if
  // the token is missing or wrong, and kFailedPrecondition if the server refused for another
  // reason.
  absl::StatusOr<Json> Call(const char* method, const std::string& path,
                            const std::string& body = "") const;
  absl::StatusOr<Json> Get(const std::string& path) const { return Call("GET", path); }

  // For work that may take many minutes.
  absl::StatusOr<Json> CallAndWait(const char* method, const std::string& path) const;
  // Asks /readyz, which needs no token.
  absl::StatusOr<Json> GetReadiness(const std::string& query = "") const {
    return Send("GET", "/readyz" + query, "");
  }

  const config::Address& address() const { return address_; }

 private:
  absl::StatusOr<Json> Send(const char* method, const std::string& path, const std::string& body,
                            bool patient = false) const;

  config::Address address_;
  std::string token_;
};

// Makes any text one segment of a path, or one value of a query.
std::string UrlEncode(const std::string& text);

}  // namespace slabcached::ctl

#endif  // SLABCACHED_SERVER_CTL_API_CLIENT_H_
