// Requests and responses as plain values, so that only one file knows the HTTP library.

#ifndef SLABCACHED_SERVER_ADMIN_HTTP_H_
#define SLABCACHED_SERVER_ADMIN_HTTP_H_

#include <map>
#include <optional>
#include <string>
#include <string_view>

namespace slabcached::admin {

struct Request {
  std::string method;  // HEAD arrives as GET.
  std::string path;    // Decoded, without the query.
  std::map<std::string, std::string> query;
  // Headers; empty if they were not sent.
  std::string host;
  std::string origin;
  std::string fetch_site;
  std::string authorization;
  std::string body;
};

inline bool IsHealthCheck(std::string_view path) { return path == "/healthz" || path == "/readyz"; }

struct Response {
  int status = 200;
  std::string body{};
  std::string type = "application/json";
  std::map<std::string, std::string> headers{};
};

// What an HttpServer serves. It is called from several threads at once.
class Site {
 public:
  virtual ~Site() = default;
  // Sees each request before its body is read. A response is a refusal.
  virtual std::optional<Response> Screen(const Request& request) = 0;
  virtual Response Answer(const Request& request) = 0;
};

}  // namespace slabcached::admin

#endif  // SLABCACHED_SERVER_ADMIN_HTTP_H_
