#include "server/admin/access.h"

#include <arpa/inet.h>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "server/admin/json.h"
#include "server/protocol/access/password.h"

namespace slabcached::admin {
namespace {

constexpr char kHowToSetToken[] =
    ", and the server has none: write a secret to a file, name it as token_file under [admin] in "
    "the config and send SIGHUP, or start with --admin-token-file FILE";

std::optional<std::string> BearerToken(const Request& request) {
  constexpr absl::string_view kScheme = "bearer ";
  if (!absl::StartsWithIgnoreCase(request.authorization, kScheme)) return std::nullopt;
  return std::string(absl::StripAsciiWhitespace(request.authorization.substr(kScheme.size())));
}

// A name that someone else's DNS server answers for can be pointed at loopback, and their page
// would then be of our origin. An address, `localhost` and the configured name cannot.
bool IsOwnHost(const std::string& header, const std::string& configured) {
  const bool ipv6 = header.starts_with('[');
  const std::string name =
      ipv6 ? header.substr(1, header.find(']') - 1) : header.substr(0, header.find(':'));
  in6_addr address;
  return header.empty() || inet_pton(ipv6 ? AF_INET6 : AF_INET, name.c_str(), &address) == 1 ||
         absl::EqualsIgnoreCase(name, "localhost") || absl::EqualsIgnoreCase(name, configured);
}

// https is for a proxy in front.
bool IsFromElsewhere(const Request& request, Audience audience) {
  if (!request.origin.empty() &&
      !absl::EqualsIgnoreCase(request.origin, "http://" + request.host) &&
      !absl::EqualsIgnoreCase(request.origin, "https://" + request.host)) {
    return true;
  }
  // Other sites may link to the dashboard.
  return audience != Audience::kAnyone &&
         (request.fetch_site == "cross-site" || request.fetch_site == "same-site");
}

Response AskForToken(const std::string& message) {
  Response response = ErrorResponse(401, message);
  response.headers["WWW-Authenticate"] = "Bearer realm=\"slabcached\"";
  return response;
}

}  // namespace

std::optional<Response> CheckAccess(const AccessPolicy& policy, const Request& request,
                                    Audience audience) {
  if (IsFromElsewhere(request, audience)) {
    return ErrorResponse(403, "requests from other sites' pages are refused");
  }
  const std::optional<std::string> given = BearerToken(request);
  const bool has_token = !policy.token.empty();
  if (given && has_token && protocol::PasswordDigest(policy.token).Matches(*given)) {
    return std::nullopt;
  }
  if (policy.loopback && !IsOwnHost(request.host, policy.host)) {
    return ErrorResponse(403, "the Host header names another site: use localhost or an address");
  }
  if (audience == Audience::kAnyone || (audience == Audience::kReaders && policy.loopback)) {
    return std::nullopt;
  }
  const std::string need = audience == Audience::kOperators
                               ? "changes need the admin token"
                               : "on an address other than loopback, reading needs the admin token";
  if (!has_token) return ErrorResponse(403, need + kHowToSetToken);
  return AskForToken(given ? "the admin token is wrong" : need);
}

}  // namespace slabcached::admin
