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
constexpr char kHowToSetName[] = "; behind a proxy, set public_name under [admin] to its host name";

std::optional<std::string> BearerToken(const Request& request) {
  constexpr absl::string_view kScheme = "bearer ";
  if (!absl::StartsWithIgnoreCase(request.authorization, kScheme)) return std::nullopt;
  return std::string(absl::StripAsciiWhitespace(request.authorization.substr(kScheme.size())));
}

// Of `HOST`, `HOST:PORT` or `[ADDRESS]:PORT`.
std::string HostOf(const std::string& authority) {
  return authority.starts_with('[') ? authority.substr(0, authority.find(']') + 1)
                                    : authority.substr(0, authority.find(':'));
}

// Whatever the port, since proxies differ in whether they pass it on.
bool IsPublicName(const std::string& authority, const AccessPolicy& policy) {
  return !policy.public_name.empty() &&
         absl::EqualsIgnoreCase(HostOf(authority), HostOf(policy.public_name));
}

// A name that someone else's DNS server answers for can be pointed at loopback, and their page
// would then be of our origin. An address, `localhost` and the configured names cannot.
bool IsOwnHost(const std::string& header, const AccessPolicy& policy) {
  const bool ipv6 = header.starts_with('[');
  const std::string name = ipv6 ? header.substr(1, header.find(']') - 1) : HostOf(header);
  in6_addr address;
  return header.empty() || inet_pton(ipv6 ? AF_INET6 : AF_INET, name.c_str(), &address) == 1 ||
         absl::EqualsIgnoreCase(name, "localhost") || absl::EqualsIgnoreCase(name, policy.host) ||
         IsPublicName(header, policy);
}

// A proxy in front may speak https, and may put our own address in the Host header.
bool IsOwnOrigin(const Request& request, const AccessPolicy& policy) {
  for (const absl::string_view scheme : {"http://", "https://"}) {
    if (!absl::StartsWithIgnoreCase(request.origin, scheme)) continue;
    const std::string authority = request.origin.substr(scheme.size());
    return absl::EqualsIgnoreCase(authority, request.host) || IsPublicName(authority, policy);
  }
  return false;
}

bool IsFromElsewhere(const Request& request, const AccessPolicy& policy, Audience audience) {
  if (!request.origin.empty() && !IsOwnOrigin(request, policy)) return true;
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
  if (IsFromElsewhere(request, policy, audience)) {
    return ErrorResponse(
        403, std::string("requests from other sites' pages are refused") + kHowToSetName);
  }
  const std::optional<std::string> given = BearerToken(request);
  const bool has_token = !policy.token.empty();
  if (given && has_token && protocol::PasswordDigest(policy.token).Matches(*given)) {
    return std::nullopt;
  }
  if (policy.loopback && !IsHealthCheck(request.path) && !IsOwnHost(request.host, policy)) {
    return ErrorResponse(
        403, std::string("the Host header names another site: use localhost or an address") +
                 kHowToSetName);
  }
  if (audience == Audience::kAnyone || (audience == Audience::kReaders && policy.loopback)) {
    return std::nullopt;
  }
  const std::string need = audience == Audience::kOperators ? "changes need the admin token"
                           : audience == Audience::kKeyReaders
                               ? "keys are shown only with the admin token"
                               : "on an address other than loopback, reading needs the admin token";
  if (!has_token) return ErrorResponse(403, need + kHowToSetToken);
  return AskForToken(given ? "the admin token is wrong" : need);
}

}  // namespace slabcached::admin
