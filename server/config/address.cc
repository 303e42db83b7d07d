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

using Protocol = net::ListenerTraits::Protocol;

// In the order of ListenerTraits' enums.
constexpr std::string_view kTlsMarks[] = {"tls:", "btls:", "mtls:"};
constexpr std::string_view kProtocols[] = {"", "negotiating", "ascii", "binary"};

struct Marks {
  std::optional<bool> tls;
  net::ListenerTraits traits;
};

// Takes `OPENING NAME CLOSING` off the text, and returns the name.
std::optional<std::string> ConsumeNamed(std::string_view& text, std::string_view opening,
                                        std::string_view closing) {
  std::string_view rest = text;
  if (!ConsumeScheme(rest, opening)) return std::nullopt;
  const size_t end = rest.find(closing);
  if (end == std::string_view::npos) return std::nullopt;
  text = Trim(rest.substr(end + closing.size()));
  return Fold(rest.substr(0, end));
}

// Leaves the text alone if it starts with no mark.
absl::Status ConsumeMark(std::string_view& text, Marks& marks) {
  for (const std::string_view mark : {"tls:", "btls:", "mtls:", "notls:"}) {
    if (!ConsumeScheme(text, mark)) continue;
    if (marks.tls) return absl::InvalidArgumentError("has two of tls:, btls:, mtls: and notls:");
    const size_t index = std::find(std::begin(kTlsMarks), std::end(kTlsMarks), mark) - kTlsMarks;
    marks.tls = index < std::size(kTlsMarks);
    if (*marks.tls) {
      marks.traits.client_certificate = static_cast<net::ListenerTraits::ClientCertificate>(index);
    }
  }
  if (ConsumeScheme(text, "udp:")) marks.traits.udp = true;
  // Only memcached's proxy reads a tag.
  if (!ConsumeNamed(text, "tag[", "]:")) ConsumeNamed(text, "tag_", "_:");
  const std::optional<std::string> name = ConsumeNamed(text, "proto[", "]:");
  if (!name) return absl::OkStatus();
  if (name == "proxy") return absl::InvalidArgumentError("the proxy is not supported");
  const auto* found =
      std::find(kProtocols + 1, std::end(kProtocols), name == "auto" ? kProtocols[1] : *name);
  if (found == std::end(kProtocols)) {
    return absl::InvalidArgumentError("proto[NAME]: takes ascii, binary or negotiating");
  }
  marks.traits.protocol = static_cast<Protocol>(found - kProtocols);
  return absl::OkStatus();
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
  if (parts.port == "-1") {
    address.port = 0;
    address.any_port = true;
  } else if (parts.port) {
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
  Marks marks;
  for (size_t before = 0; before != text.size();) {
    before = text.size();
    if (absl::Status status = ConsumeMark(text, marks); !status.ok()) return status;
  }
  const absl::StatusOr<Address> address = ParseAddress(text, default_port, folder);
  if (!address.ok()) return address.status();
  const bool udp = marks.traits.udp;
  if (udp && (address->is_unix() || marks.tls.value_or(false))) {
    return absl::InvalidArgumentError("udp: goes with neither TLS nor a Unix socket");
  }
  return Listener{.address = *address,
                  .tls = marks.tls.value_or(tls_by_default && !udp && !address->is_unix()),
                  .traits = marks.traits};
}

std::string FormatListener(const Listener& listener) {
  const net::ListenerTraits& traits = listener.traits;
  std::string text = traits.udp ? "udp:" : "";
  if (listener.tls) text += kTlsMarks[static_cast<size_t>(traits.client_certificate)];
  if (traits.protocol != Protocol::kAsConfigured) {
    absl::StrAppendFormat(&text, "proto[%s]:", kProtocols[static_cast<size_t>(traits.protocol)]);
  }
  return text + listener.address.ToString();
}

std::vector<std::string> SplitList(std::string_view text, std::string_view separators) {
  std::vector<std::string> entries;
  while (!text.empty()) {
    const size_t end = std::min(text.find_first_of(separators), text.size());
    if (const std::string_view entry = Trim(text.substr(0, end)); !entry.empty()) {
      entries.emplace_back(entry);
    }
    text.remove_prefix(std::min(end + 1, text.size()));
  }
  return entries;
}

}  // namespace slabcached::config
