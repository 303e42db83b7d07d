#include "server/net/sockets/address.h"

#include <netdb.h>
#include <netinet/in.h>
#include <sys/un.h>

#include <cstring>

#include "absl/strings/str_cat.h"

namespace slabcached::net {
namespace {

absl::StatusOr<std::vector<Address>> ResolveUnix(const std::string& path) {
  sockaddr_un local{};
  if (path.size() >= sizeof local.sun_path || path.find('\0') != std::string::npos) {
    return absl::InvalidArgumentError(
        absl::StrCat("cannot listen on unix:", path, ": a socket's path has at most ",
                     sizeof local.sun_path - 1, " bytes, and no NUL"));
  }
  local.sun_family = AF_UNIX;
  path.copy(local.sun_path, path.size());
  Address address{.size = sizeof local};
  std::memcpy(&address.storage, &local, sizeof local);
  return std::vector{address};
}

}  // namespace

uint16_t Address::port() const {
  if (family() == AF_INET) return ntohs(reinterpret_cast<const sockaddr_in&>(storage).sin_port);
  if (family() == AF_INET6) return ntohs(reinterpret_cast<const sockaddr_in6&>(storage).sin6_port);
  return 0;
}

std::string Address::unix_path() const {
  return family() == AF_UNIX ? reinterpret_cast<const sockaddr_un&>(storage).sun_path : "";
}

std::string Address::ToString() const {
  if (family() == AF_UNIX) return "unix:" + unix_path();
  char host[NI_MAXHOST] = "?";
  if (family() == AF_INET) {
    // Every connection comes here, and the library takes its time.
    const auto* const bytes =
        reinterpret_cast<const uint8_t*>(&reinterpret_cast<const sockaddr_in&>(storage).sin_addr);
    return absl::StrCat(udp ? "udp:" : "tcp:", bytes[0], ".", bytes[1], ".", bytes[2], ".",
                        bytes[3], ":", port());
  }
  getnameinfo(raw(), size, host, sizeof host, nullptr, 0, NI_NUMERICHOST);
  return absl::StrCat(udp ? "udp6:[" : "tcp6:[", host, "]:", port());
}

absl::StatusOr<std::vector<Address>> Resolve(const ListenerOptions& listener) {
  if (!listener.unix_path.empty()) return ResolveUnix(listener.unix_path);

  addrinfo hints{};
  hints.ai_flags = AI_PASSIVE | AI_NUMERICSERV;
  hints.ai_socktype = SOCK_STREAM;
  const bool everywhere = listener.host.empty() || listener.host == "*";
  addrinfo* found = nullptr;
  if (const int error = getaddrinfo(everywhere ? nullptr : listener.host.c_str(),
                                    std::to_string(listener.port).c_str(), &hints, &found)) {
    return absl::NotFoundError(
        absl::StrCat("cannot resolve the host \"", listener.host, "\": ", gai_strerror(error)));
  }
  std::vector<Address> addresses;
  for (const addrinfo* entry = found; entry != nullptr; entry = entry->ai_next) {
    Address& address = addresses.emplace_back();
    address.size = entry->ai_addrlen;
    address.udp = listener.traits.udp;
    std::memcpy(&address.storage, entry->ai_addr, entry->ai_addrlen);
  }
  freeaddrinfo(found);
  return addresses;
}

}  // namespace slabcached::net
