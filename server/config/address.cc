#include "server/config/address.h"

#include <arpa/inet.h>
#include <sys/un.h>

#include <algorithm>
#include <optional>

#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"
#include "server/config/text_file.h"
#include "server/config/units.h"

namespace slabcached::config {
namespace {

bool ConsumeScheme(std::string_view& text, std::string_view scheme) {
  if (Fold(text.substr(0, scheme.size())) != scheme) return false;
  text = Trim(text.substr(scheme.size()));
  return true;
}

bool IsHost(const std::string& host) {
  if (host.find(':') != std::string::npos) {
    in6_addr parsed;
    return inet_pton(AF_INET6, host.substr(0, host.find('%')).c_str(), &parsed) == 1;
  }
  return !host.empty() && std::all_of(host.begin(), host.end(), [](char c) {
    return absl::ascii_isalnum(c) || c == '.' || c == '-' || c == '_';
  });
}

absl::StatusOr<Address> UnixAddress(std::string_view path, std::string_view folder) {
  if (path.empty()) return absl::InvalidArgumentError("a Unix socket needs a path");
  Address address;
  address.path = ResolvePath(folder, path);
  if (address.path.size() >= sizeof(sockaddr_un::sun_path)) {
    return absl::InvalidArgumentError(
        absl::StrFormat("the socket path %s is longer than the system's limit of %d bytes",
                        address.path.substr(0, 200), sizeof(sockaddr_un::sun_path) - 1));
  }
  return address;
}

struct HostAndPort {
  std::string_view host;
  std::optional<std::string_view> port;
};

HostAndPort Split(std::string_view text) {
  if (std::all_of(text.begin(), text.end(), absl::ascii_isdigit)) return {kLoopback, text};
  if (text.starts_with('[')) {
    if (text.ends_with(']')) return {text.substr(1, text.size() - 2), std::nullopt};
    const size_t end = text.find("]:");
    if (end != std::string_view::npos) return {text.substr(1, end - 1), text.substr(end + 2)};
  }
  const size_t colon = text.find(':');
  if (colon == std::string_view::npos || colon != text.rfind(':')) return {text, std::nullopt};
  return {text.substr(0, colon), text.substr(colon + 1)};
}

}  // namespace

absl::StatusOr<Address> ParseAddress(std::string_view text, uint16_t default_port,
                                     std::string_view folder) {
  text = Trim(text);
  if (ConsumeScheme(text, "unix:") || text.starts_with('/')) return UnixAddress(text, folder);
  const HostAndPort parts = Split(text);
  Address address{.host = Fold(parts.host), .port = default_port, .path = {}};
  if (address.host == "*") {
    address.host.clear();
  } else if (text.empty() || !IsHost(address.host)) {
    return absl::InvalidArgumentError(absl::StrFormat(
        "\"%s\" is not an address such as 127.0.0.1:11211, [::1]:11211, *:11211 or unix:PATH",
        text.substr(0, 100)));
  }
  if (parts.port) {
    const absl::StatusOr<uint64_t> port = ParseInteger(*parts.port, 1, 65535);
    if (!port.ok()) {
      return absl::InvalidArgumentError("the port " + std::string(port.status().message()));
    }
    address.port = static_cast<uint16_t>(*port);
  }
  return address;
}

absl::StatusOr<Listener> ParseListener(std::string_view text, uint16_t default_port,
                                       std::string_view folder, bool tls_by_default) {
  text = Trim(text);
  const bool tls = ConsumeScheme(text, "tls:");
  const bool plain = !tls && ConsumeScheme(text, "notls:");
  const absl::StatusOr<Address> address = ParseAddress(text, default_port, folder);
  if (!address.ok()) return address.status();
  return Listener{.address = *address,
                  .tls = tls || (tls_by_default && !plain && !address->is_unix())};
}

std::string FormatListener(const Listener& listener) {
  return (listener.tls ? "tls:" : "") + listener.address.ToString();
}

std::vector<std::string> SplitList(std::string_view text) {
  std::vector<std::string> entries;
  while (!text.empty()) {
    const size_t end = std::min(text.find(','), text.size());
    if (const std::string_view entry = Trim(text.substr(0, end)); !entry.empty()) {
      entries.emplace_back(entry);
    }
    text.remove_prefix(std::min(end + 1, text.size()));
  }
  return entries;
}

}  // namespace slabcached::config
