#include "server/config/listen_flags.h"

#include <algorithm>
#include <utility>

#include "server/config/address.h"

namespace slabcached::config {
namespace {

// An address without a port of its own gets `port`.
void Add(Listener listener, int port, const char* mark, Setting& listen) {
  Address& address = listener.address;
  if (address.lacks_port()) {
    address.any_port = port < 0;
    address.port = std::max(port, 0);
  }
  if (address.lacks_port()) return;
  const std::string text = mark + FormatListener(listener);
  if (address.any_port || std::count(listen.values.begin(), listen.values.end(), text) == 0) {
    listen.values.push_back(text);
  }
}

}  // namespace

absl::Status ListenFlags::ApplyTo(CommandLine& line) const {
  if (!socket.empty()) {
    if (port.value_or(0) != 0 || udp_port != 0 || !hosts.empty()) {
      line.warnings.emplace_back("-s turns -p, -U and -l off; to have both, use -l unix:PATH");
    }
    line.Set("listen", "unix:" + socket, "-s");
    return absl::OkStatus();
  }
  if (!port && udp_port == 0 && hosts.empty()) return absl::OkStatus();
  line.default_host = hosts.empty();
  const char* origin = !hosts.empty() ? "-l" : port ? "-p" : "-U";
  Setting listen{.values = {}, .origin = origin, .folder = line.folder};
  // As in memcached, TCP follows UDP to its port.
  const int tcp_port = port.value_or(udp_port != 0 ? udp_port : kDefaultPort);
  for (const std::string& host : hosts.empty() ? std::vector{line.DefaultHost()} : hosts) {
    // Whether -Z applies is not known yet, so a choice of the address's own is kept as a mark.
    const absl::StatusOr<Listener> plain = ParseListener(host, 0, line.folder, false);
    if (!plain.ok()) {
      return absl::InvalidArgumentError("-l: " + std::string(plain.status().message()));
    }
    const bool notls = !ParseListener(host, 0, line.folder, true)->tls;
    Add(*plain, tcp_port, notls ? "notls:" : "", listen);
    if (udp_port != 0 && !plain->address.is_unix()) {
      Add({.address = plain->address, .traits = {.udp = true, .protocol = plain->traits.protocol}},
          udp_port, "", listen);
    }
  }
  line.settings["listen"] = std::move(listen);
  return absl::OkStatus();
}

}  // namespace slabcached::config
