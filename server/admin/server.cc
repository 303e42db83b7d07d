#include "server/admin/server.h"

#include <optional>
#include <utility>

#include "server/admin/access.h"
#include "server/admin/http_server.h"
#include "server/admin/routes.h"

namespace slabcached::admin {

struct Server::Parts final : Site {
  Parts(std::string own_host, std::string proxy_name, server::Control& server_control,
        base::Log& server_log)
      : host(std::move(own_host)),
        public_name(std::move(proxy_name)),
        control(server_control),
        log(server_log) {}

  std::optional<Response> Screen(const Request& request) override {
    const AccessPolicy policy{.host = host,
                              .public_name = public_name,
                              .loopback = http->loopback(),
                              .token = control.admin_token()};
    std::optional<Response> refusal = CheckAccess(policy, request, AudienceOf(request));
    if (refusal && log.Enabled(base::Log::Level::kVerbose)) {
      log.Verbose("the admin API refused " + request.method + " " + request.path + " with " +
                  std::to_string(refusal->status));
    }
    return refusal;
  }

  Response Answer(const Request& request) override { return Route(request, control, log); }

  const std::string host;
  const std::string public_name;
  server::Control& control;
  base::Log& log;
  std::unique_ptr<HttpServer> http;
};

absl::StatusOr<std::unique_ptr<Server>> Server::Start(const std::string& host, uint16_t port,
                                                      int inherited, const std::string& public_name,
                                                      server::Control& control, base::Log& log) {
  auto parts = std::make_unique<Parts>(host, public_name, control, log);
  absl::StatusOr<std::unique_ptr<HttpServer>> http =
      inherited < 0 ? HttpServer::Bind(host, port, *parts)
                    : std::make_unique<HttpServer>(net::Descriptor(inherited), *parts);
  if (!http.ok()) return http.status();
  parts->http = *std::move(http);
  parts->http->Start();
  return std::unique_ptr<Server>(new Server(std::move(parts)));
}

Server::Server(std::unique_ptr<Parts> parts) : parts_(std::move(parts)) {}

Server::~Server() { parts_->http->Stop(); }

void Server::SetAccepting(bool accepting) { parts_->http->lobby().SetAccepting(accepting); }

int Server::listener() const { return parts_->http->lobby().listener(); }

}  // namespace slabcached::admin
